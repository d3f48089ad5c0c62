/* Readiness from epoll, for hosts and containers that block io_uring. */
#include "core/poller.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

struct epoll_poller {
    struct poller poller;
    int fd;
};

static int fd_of(struct poller *poller)
{
    return ((struct epoll_poller *)poller)->fd;
}

static int arm(struct poller *poller, int fd, uint32_t events, uint64_t token, bool again)
{
    struct epoll_event event = {.events = events | EPOLLONESHOT, .data.u64 = token};

    return epoll_ctl(fd_of(poller), again ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, fd, &event) < 0 ? -errno
                                                                                           : 0;
}

static void disarm(struct poller *poller, int fd, uint64_t token)
{
    (void)token;
    epoll_ctl(fd_of(poller), EPOLL_CTL_DEL, fd, NULL);
}

static int wait_for_events(struct poller *poller, struct poller_event *events, int capacity,
                           uint64_t timeout_ns)
{
    struct epoll_event ready[POLLER_BATCH];
    int timeout_ms =
        timeout_ns == UNLIMITED
            ? -1
            : (int)min_u64(sat_add(timeout_ns, MILLISECOND - 1) / MILLISECOND, INT_MAX);
    int count = epoll_wait(fd_of(poller), ready, capacity, timeout_ms);

    if (count < 0)
        return errno == EINTR ? 0 : -errno;
    for (int i = 0; i < count; i++)
        events[i] = (struct poller_event){ready[i].data.u64, ready[i].events};
    return count;
}

static void free_poller(struct poller *poller)
{
    close(fd_of(poller));
    free(poller);
}

int poller_new_epoll(struct poller **result)
{
    int fd = epoll_create1(EPOLL_CLOEXEC);

    if (fd < 0)
        return -errno;
    struct epoll_poller *self = malloc(sizeof(*self));
    if (!self) {
        close(fd);
        return -ENOMEM;
    }
    *self = (struct epoll_poller){{arm, disarm, wait_for_events, free_poller}, fd};
    *result = &self->poller;
    return 0;
}
