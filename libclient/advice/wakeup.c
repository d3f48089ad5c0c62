/* Combines the events that should wake an idle heap into one descriptor. */
#include "advice/wakeup.h"

#include <sys/epoll.h>
#include <sys/timerfd.h>

/* More than the set ever holds, so one call drains it. */
#define EVENTS_MAX 8

int gca_wakeup_open(struct gca_wakeup *wakeup)
{
    int fd = gca_checked_fd_get(&wakeup->epoll);

    if (fd >= 0 && gca_checked_fd_get(&wakeup->timer) >= 0)
        return fd;
    int error = fd >= 0 ? 0 : gca_checked_fd_adopt(&wakeup->epoll, epoll_create1(EPOLL_CLOEXEC));
    if (!error)
        error = gca_checked_fd_adopt(&wakeup->timer, timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC));
    if (error) {
        gca_wakeup_close(wakeup);
        return error;
    }
    gca_wakeup_watch(wakeup, wakeup->timer.number, EPOLLIN);
    return wakeup->epoll.number;
}

void gca_wakeup_close(struct gca_wakeup *wakeup)
{
    gca_checked_fd_close(&wakeup->epoll);
    gca_checked_fd_close(&wakeup->timer);
}

void gca_wakeup_watch(struct gca_wakeup *wakeup, int fd, uint32_t events)
{
    struct epoll_event event = {.events = events | EPOLLET};
    int epoll = gca_checked_fd_get(&wakeup->epoll);

    if (epoll >= 0 && fd >= 0)
        epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event);
}

void gca_wakeup_drain(struct gca_wakeup *wakeup)
{
    struct epoll_event events[EVENTS_MAX];
    int epoll = gca_checked_fd_get(&wakeup->epoll);

    if (epoll >= 0)
        epoll_wait(epoll, events, COUNT_OF(events), 0);
}

void gca_wakeup_set_timer(struct gca_wakeup *wakeup, uint64_t delay_ns)
{
    struct itimerspec when = {0};
    int timer = gca_checked_fd_get(&wakeup->timer);

    if (delay_ns != UNLIMITED)
        when.it_value = timespec_of(max_u64(delay_ns, 1));
    if (timer >= 0)
        timerfd_settime(timer, 0, &when, NULL);
}
