/* Takes the socket from systemd, or binds it without ever taking it from a running daemon. */
#include "server/listener.h"

#include "core/log.h"

#include "protocol/messages.h"
#include "system/socket.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

/* The daemon waits up to a second for its predecessor's socket, or for the directory's lock. */
#define TRIES 100
#define RETRY_US 10000

static int take_activated(int count)
{
    int fd = SD_LISTEN_FDS_START;

    if (count != 1 || sd_is_socket_unix(fd, SOCK_SEQPACKET, 1, NULL, 0) <= 0 ||
        fcntl(fd, F_SETFL, O_NONBLOCK) < 0) {
        log_message(LOG_ERR, "socket activation must pass one ListenSequentialPacket= socket");
        return -1;
    }
    return fd;
}

/* Removes the socket file that a killed daemon left, and no other. Returns a problem or NULL. */
static const char *clear_path(const struct sockaddr_un *address)
{
    struct stat status;

    if (lstat(address->sun_path, &status) < 0)
        return NULL;
    if (!S_ISSOCK(status.st_mode))
        return "a file that is not a socket is in the way";
    /* A dead daemon's socket may still accept connections for a moment: its io_uring holds the
     * socket open until the kernel has torn the ring down, in the background. */
    int fd = gca_socket_connect(address, SOCK_NONBLOCK);
    for (int tries = 0; fd >= 0; tries++) {
        close(fd);
        if (tries == TRIES)
            break;
        usleep(RETRY_US);
        fd = gca_socket_connect(address, SOCK_NONBLOCK);
    }
    if (fd != -ECONNREFUSED)
        return fd == -EACCES ? strerror(EACCES) : "another daemon is listening there";
    return unlink(address->sun_path) < 0 ? strerror(errno) : NULL;
}

static const char *bind_socket(int fd, const struct sockaddr_un *address)
{
    struct sockaddr_un copy = *address;
    const char *directory = dirname(copy.sun_path);
    mode_t mask = umask(0);

    mkdir(directory, 0755);
    /* Two daemons that start together must not both find the old socket dead and replace it. */
    int lock = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    for (int tries = 0; lock >= 0 && tries < TRIES && flock(lock, LOCK_EX | LOCK_NB) < 0; tries++)
        usleep(RETRY_US);

    const char *problem = clear_path(address);
    umask(0111);
    if (!problem && (bind(fd, (const struct sockaddr *)address, sizeof(*address)) < 0 ||
                     listen(fd, SOMAXCONN) < 0))
        problem = strerror(errno);
    umask(mask);
    if (lock >= 0)
        close(lock);
    return problem;
}

int listener_open(struct listener *listener, const char *path)
{
    struct sockaddr_un address;
    int activated = sd_listen_fds(1);

    *listener = (struct listener){0};
    if (activated > 0)
        return take_activated(activated);
    if (gca_socket_address(path, &address) < 0) {
        log_message(LOG_ERR, "--socket: '%s' is not valid; expected a path of 1 to %zu bytes", path,
                    sizeof(address.sun_path) - 1);
        return -1;
    }
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    const char *problem = fd < 0 ? strerror(errno) : bind_socket(fd, &address);
    if (problem) {
        log_message(LOG_ERR, "cannot listen on %s: %s", path, problem);
        if (fd >= 0)
            close(fd);
        return -1;
    }
    listener->path = path;
    return fd;
}

void listener_remove(struct listener *listener)
{
    if (listener->path)
        unlink(listener->path);
    listener->path = NULL;
}
