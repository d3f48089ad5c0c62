/* Reaching the daemon's socket. */
#include "protocol/messages.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

const char *gca_socket_path(void)
{
    const char *path = secure_getenv("GCADVISOR_SOCKET");

    return path && *path ? path : GCA_DEFAULT_SOCKET;
}

int gca_socket_address(const char *path, struct sockaddr_un *address)
{
    size_t length = strlen(path);

    if (length == 0)
        return -EINVAL;
    if (length >= sizeof(address->sun_path))
        return -ENAMETOOLONG;
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    memcpy(address->sun_path, path, length + 1);
    return 0;
}

int gca_socket_connect(const struct sockaddr_un *address, int flags)
{
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | flags, 0);

    if (fd < 0)
        return -errno;
    if (connect(fd, (const struct sockaddr *)address, sizeof(*address)) < 0) {
        int error = -errno;
        close(fd);
        return error;
    }
    return fd;
}

void gca_copy_sized(void *to, size_t to_size, const void *from, size_t from_size)
{
    size_t common = from_size < to_size ? from_size : to_size;

    memcpy(to, from, common);
    memset((char *)to + common, 0, to_size - common);
}
