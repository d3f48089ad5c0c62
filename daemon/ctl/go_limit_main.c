/*
 * go-limit write|remove FILE: keeps the EnvironmentFile= with which the systemd drop-in gives a
 * service GOMEMLIMIT.
 *
 * systemd runs this as root, in the service's cgroup and with the service's environment, which its
 * user may control. So it is linked statically, which makes LD_PRELOAD harmless, and it writes
 * nothing but a number.
 */
#include "advice/settings.h"
#include "ctl/go_limit.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool remove_file(const char *path)
{
    return unlink(path) == 0 || errno == ENOENT;
}

static bool write_file(const char *path)
{
    struct gca_settings settings;
    char complaint[GCA_COMPLAINT_MAX];

    /* A bad value counts as absent. */
    gca_settings_read(&(struct gca_options){0}, &settings, complaint);
    uint64_t bytes = go_limit_choose(settings.cap_bytes);
    if (bytes == UNLIMITED)
        return true;
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
    if (fd < 0)
        return false;
    /* A write this short fails whole, so no service gets half of a number. */
    bool written =
        dprintf(fd, GO_LIMIT_VARIABLE "=%" PRIu64 "\n" GO_LIMIT_COMPANION "=%" PRIu64 "\n", bytes,
                bytes) > 0;
    return close(fd) == 0 && written;
}

int main(int argc, char **argv)
{
    bool writes = argc == 3 && strcmp(argv[1], "write") == 0;

    if (!writes && (argc != 3 || strcmp(argv[1], "remove") != 0)) {
        fputs("Usage: go-limit write|remove FILE\n", stderr);
        return 2;
    }
    if (remove_file(argv[2]) && (!writes || write_file(argv[2])))
        return EXIT_SUCCESS;
    /* Standard error may be a client's socket, so the exit status must do for a message. */
    return EXIT_FAILURE;
}
