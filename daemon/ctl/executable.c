/* Searches PATH, and recognises static and set-id programs that use libgc. */
#include "ctl/executable.h"

#include "protocol/fingerprints.h"

#include <fcntl.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

static bool is_program(const char *path)
{
    struct stat status;

    return stat(path, &status) == 0 && S_ISREG(status.st_mode) && access(path, X_OK) == 0;
}

bool executable_find(const char *command, char path[PATH_MAX])
{
    const char *search = getenv("PATH");

    if (strchr(command, '/'))
        return snprintf(path, PATH_MAX, "%s", command) < PATH_MAX && is_program(path);
    for (search = search ? search : "/bin:/usr/bin";; search++) {
        int length = (int)strcspn(search, ":");

        snprintf(path, PATH_MAX, "%.*s%s%s", length, search, length ? "/" : "", command);
        if (is_program(path))
            return true;
        search += length;
        if (!*search)
            return false;
    }
}

static bool is_static(const char *file, size_t size)
{
    ElfW(Ehdr) header;
    ElfW(Phdr) part;

    if (size < sizeof(header))
        return false;
    memcpy(&header, file, sizeof(header));
    if (memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 || header.e_phentsize != sizeof(part) ||
        header.e_phoff > size || header.e_phnum > (size - header.e_phoff) / sizeof(part))
        return false;
    for (size_t i = 0; i < header.e_phnum; i++) {
        memcpy(&part, file + header.e_phoff + i * sizeof(part), sizeof(part));
        if (part.p_type == PT_INTERP)
            return false;
    }
    return true;
}

const char *executable_preload_obstacle(const char *command)
{
    const char *obstacle = NULL;
    struct stat status;
    char path[PATH_MAX];

    if (!executable_find(command, path) || stat(path, &status) < 0)
        return NULL;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return NULL;
    size_t size = (size_t)status.st_size;
    char *file = mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0);
    close(fd);
    if (file == MAP_FAILED)
        return NULL;

    bool changes_id = (status.st_mode & S_ISUID && status.st_uid != getuid()) ||
                      (status.st_mode & S_ISGID && status.st_gid != getgid());
    if (is_static(file, size) && memmem(file, size, LIBGC_FINGERPRINT, sizeof(LIBGC_FINGERPRINT)) &&
        !memmem(file, size, ADAPTER_FINGERPRINT, sizeof(ADAPTER_FINGERPRINT)))
        obstacle = "is statically linked with libgc";
    else if (changes_id && memmem(file, size, "libgc.so", strlen("libgc.so")))
        obstacle = "is set-user-ID or set-group-ID";
    munmap(file, size);
    return obstacle;
}
