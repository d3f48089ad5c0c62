/* The urgent descriptor: one epoll instance over the socket, the pressure source and a timer. */
#pragma once

#include "advice/guest_fd.h"

struct gca_bell {
    struct gca_guest_fd epoll;
    struct gca_guest_fd timer;
};

/* Returns the descriptor or -errno. Opens it if the bell has none, or has lost it. */
int gca_bell_open(struct gca_bell *bell);
void gca_bell_close(struct gca_bell *bell);

/*
 * These do nothing to a bell that was never opened. A watched descriptor rings once for each new
 * event, so one that a forked child keeps alive after we closed it cannot ring forever.
 */
void gca_bell_watch(struct gca_bell *bell, int fd, uint32_t events);
void gca_bell_silence(struct gca_bell *bell);
void gca_bell_ring_after(struct gca_bell *bell, uint64_t delay_ns);
