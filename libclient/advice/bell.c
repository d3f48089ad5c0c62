/* Joins several sources of urgency into one descriptor. */
#include "advice/bell.h"

#include <sys/epoll.h>
#include <sys/timerfd.h>

int gca_bell_open(struct gca_bell *bell)
{
    int fd = gca_guest_fd_get(&bell->epoll);

    if (fd >= 0 && gca_guest_fd_get(&bell->timer) >= 0)
        return fd;
    int error = fd >= 0 ? 0 : gca_guest_fd_adopt(&bell->epoll, epoll_create1(EPOLL_CLOEXEC));
    if (!error)
        error = gca_guest_fd_adopt(&bell->timer, timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC));
    if (error) {
        gca_bell_close(bell);
        return error;
    }
    gca_bell_watch(bell, bell->timer.number, EPOLLIN);
    return bell->epoll.number;
}

void gca_bell_close(struct gca_bell *bell)
{
    gca_guest_fd_close(&bell->epoll);
    gca_guest_fd_close(&bell->timer);
}

void gca_bell_watch(struct gca_bell *bell, int fd, uint32_t events)
{
    struct epoll_event event = {.events = events | EPOLLET};
    int epoll = gca_guest_fd_get(&bell->epoll);

    if (epoll >= 0 && fd >= 0)
        epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event);
}

void gca_bell_silence(struct gca_bell *bell)
{
    struct epoll_event events[8];
    int epoll = gca_guest_fd_get(&bell->epoll);

    if (epoll >= 0)
        epoll_wait(epoll, events, COUNT_OF(events), 0);
}

void gca_bell_ring_after(struct gca_bell *bell, uint64_t delay_ns)
{
    struct itimerspec when = {0};
    int timer = gca_guest_fd_get(&bell->timer);

    if (delay_ns != UNLIMITED)
        when.it_value = timespec_of(most(delay_ns, 1));
    if (timer >= 0)
        timerfd_settime(timer, 0, &when, NULL);
}
