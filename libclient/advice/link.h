/* One heap's connection to the daemon. Nothing here ever waits for it. */
#pragma once

#include "protocol/messages.h"
#include "system/checked_fd.h"

struct gca_link {
    struct sockaddr_un address;
    struct gca_registration registration;
    struct gca_checked_fd socket;
    struct gca_page *page; /* NULL until the daemon's welcome */
    uint64_t look_ns;      /* while there is no page: when to connect, or look for the welcome */
    uint64_t patience_ns;
    unsigned reports; /* sent on this socket */
    char refusal[sizeof(struct gca_refusal)];
};

enum gca_link_event {
    GCA_LINK_UNCHANGED,
    GCA_LINK_CONNECTED, /* there is a new socket */
    GCA_LINK_JOINED,    /* there is a new page */
    GCA_LINK_REFUSED,   /* see `refusal` */
    GCA_LINK_LOST,
};

/* Connects when that is due, and takes in whatever the daemon has sent. */
enum gca_link_event gca_link_tend(struct gca_link *link, uint64_t now_ns);

void gca_link_notify(struct gca_link *link);

/* For a heap that might go idle before it has its page. Does nothing once it has. */
void gca_link_report(struct gca_link *link, const struct gca_statistics *statistics,
                     const struct gca_decision *last_decision);

/* Ends the connection, also for forked children that still hold the socket. */
void gca_link_end(struct gca_link *link);

/* Lets go of a connection that belongs to the parent process. */
void gca_link_disown(struct gca_link *link);
