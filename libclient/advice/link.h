/* One heap's connection to the daemon: the socket and the shared page. No call here ever blocks. */
#pragma once

#include "protocol/messages.h"
#include "system/checked_fd.h"
#include "system/socket.h"

struct gca_link {
    struct sockaddr_un address;
    struct gca_registration registration;
    struct gca_checked_fd socket;
    struct gca_page *page; /* NULL until the daemon's welcome */
    uint64_t retry_ns;     /* without a page: when to connect, or to poll for the welcome */
    uint64_t back_off_ns;  /* the current wait between two such attempts */
    unsigned reports;      /* sent on this socket */
    char refusal[sizeof(struct gca_refusal)]; /* the daemon's reason, made safe to print */
};

enum gca_link_event {
    GCA_LINK_UNCHANGED,
    GCA_LINK_CONNECTED, /* there is a new socket */
    GCA_LINK_JOINED,    /* there is a new page */
    GCA_LINK_REFUSED,   /* see `refusal` */
    GCA_LINK_LOST,
};

/* Prepares a link, without connecting. The names may be any text, of any length. */
void gca_link_init(struct gca_link *link, const struct sockaddr_un *address, const char *name,
                   const char *collector, const char *collector_reason);

/* Connects if an attempt is due, and otherwise reads the messages that the daemon has sent. */
enum gca_link_event gca_link_poll(struct gca_link *link, uint64_t now_ns);

/* Asks the daemon to read the page now. */
void gca_link_notify(struct gca_link *link);

/* Sends over the socket what would go on the page, because the heap may go idle before it has read
 * the welcome. Does nothing once there is a page. */
void gca_link_report(struct gca_link *link, const struct gca_statistics *statistics,
                     const struct gca_decision *last_decision);

/* Ends the connection, also for forked children that still hold the socket. */
void gca_link_end(struct gca_link *link);

/* Closes this process's socket and page, and leaves the connection open for the parent process. */
void gca_link_disown(struct gca_link *link);
