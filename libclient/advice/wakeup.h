/* The urgent descriptor: one epoll instance over the socket, the pressure source and a timer. */
#pragma once

#include "system/checked_fd.h"

struct gca_wakeup {
    struct gca_checked_fd epoll;
    struct gca_checked_fd timer;
};

/* Returns the descriptor or -errno. Opens it if the bell has none, or has lost it. */
int gca_wakeup_open(struct gca_wakeup *wakeup);
void gca_wakeup_close(struct gca_wakeup *wakeup);

/*
 * These do nothing to a bell that was never opened. A watched descriptor rings once for each new
 * event, so one that a forked child keeps alive after we closed it cannot ring forever.
 */
void gca_wakeup_watch(struct gca_wakeup *wakeup, int fd, uint32_t events);
void gca_wakeup_drain(struct gca_wakeup *wakeup);
void gca_wakeup_set_timer(struct gca_wakeup *wakeup, uint64_t delay_ns);
