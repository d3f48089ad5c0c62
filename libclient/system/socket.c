/* Builds the address of a Unix domain socket, and connects to it. */
#include "system/socket.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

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
