/* The wake-up descriptor that gca_urgent_fd returns: one epoll instance that watches the daemon's
 * socket, the pressure source and a timer. */
#pragma once

#include "system/checked_fd.h"

struct gca_wakeup {
    struct gca_checked_fd epoll;
    struct gca_checked_fd timer;
};

/* Returns the descriptor or -errno. Opens it at first use, or if the program has closed it. */
int gca_wakeup_open(struct gca_wakeup *wakeup);
void gca_wakeup_close(struct gca_wakeup *wakeup);

/*
 * These do nothing until gca_wakeup_open is called. Watches are edge-triggered: a descriptor that
 * we have closed stays in the epoll set while a forked child holds it, and must not signal forever.
 */
void gca_wakeup_watch(struct gca_wakeup *wakeup, int fd, uint32_t events);
void gca_wakeup_drain(struct gca_wakeup *wakeup);

/* UNLIMITED stops the timer. */
void gca_wakeup_set_timer(struct gca_wakeup *wakeup, uint64_t delay_ns);
