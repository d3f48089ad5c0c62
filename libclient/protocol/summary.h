/*
 * How a heap shows its statistics to `gcadvisorctl run --summary`, with or without a daemon.
 *
 * The heap maps a memfd that it has sealed against shrinking, and sends it once, attached to its
 * registration, to the abstract datagram socket that the variable names. The receiver can then read
 * the last figures however the process ends.
 */
#pragma once

#include "protocol/page.h"

#define GCA_SUMMARY_VARIABLE "GCADVISOR_SUMMARY"

struct gca_summary_page {
    gca_word statistics[64]; /* a slot, as in struct gca_page */
    /* The part of the totals that a forked child took over from its parent. */
    uint64_t inherited_collections, inherited_pause_ns;
    gca_word collect_orders; /* written by the receiver; a change asks for a whole collection */
    /* Written by the receiver. Unless it is 0, a heap that takes a target size keeps to this size,
     * or to an eighth above its live data if that is more. No allocation fails for it. */
    gca_word held_bytes;
};
