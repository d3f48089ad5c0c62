/* Unix domain sockets that are named by a path. */
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

/* Returns 0, or -ENAMETOOLONG or -EINVAL if no socket can have this path. */
int gca_socket_address(const char *path, struct sockaddr_un *address);

/* Returns a connected SOCK_SEQPACKET descriptor, or -errno. `flags` may be SOCK_NONBLOCK. */
int gca_socket_connect(const struct sockaddr_un *address, int flags);
