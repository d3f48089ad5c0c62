/* The heap's side of protocol/summary.h. A failure only leaves the heap out of the summary. */
#pragma once

#include "protocol/messages.h"
#include "protocol/summary.h"
#include "system/socket.h"

/* A heap in a summary shows its sizes at least this often, in time if it takes a target size and
 * otherwise in allocation. Growth that it has yet to show counts as memory outside the heap. */
#define SUMMARY_REPORT_NS (20 * MILLISECOND)
#define SUMMARY_REPORT_BYTES MIB

struct gca_summary_link {
    struct sockaddr_un address;
    socklen_t address_length; /* 0 if no summary is being made */
    struct gca_summary_page *page;
    uint64_t inherited_collections, inherited_pause_ns;
    uint64_t collect_orders; /* as last read from the page */
};

/* `name` may be NULL. */
void gca_summary_link_init(struct gca_summary_link *link, const char *name);

/* Sends the page, if that is still to be done. */
void gca_summary_link_join(struct gca_summary_link *link,
                           const struct gca_registration *registration);

/* Whether a collection has been ordered since the last call. */
bool gca_summary_link_take_order(struct gca_summary_link *link);

/* The size to which the receiver holds a heap with this live data, or UNLIMITED. */
uint64_t gca_summary_link_held(const struct gca_summary_link *link, uint64_t live_bytes);

/* For a forked child: drops the parent's page, and notes the totals that are the parent's. */
void gca_summary_link_leave_parent(struct gca_summary_link *link,
                                   const struct gca_statistics *statistics);

void gca_summary_link_close(struct gca_summary_link *link);
