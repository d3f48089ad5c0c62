/*
 * The page that one heap shares with the daemon: thresholds down, statistics and decisions up.
 *
 * Each slot has one writer and is guarded by a sequence count. Neither side ever waits for the
 * other: a reader that meets a half-written slot keeps what it had. The client can write to all
 * of the page, so the daemon never reads back its own slot and trusts nothing in the others.
 */
#pragma once

#include "protocol/decision.h"
#include "protocol/thresholds.h"

#include <stdatomic.h>

#define GCA_PAGE_BYTES 4096
#define GCA_LOG_SLOTS 24

/* These numbers are part of the protocol. */
enum gca_lending {
    GCA_LENDING_NONE,       /* the daemon predates loans, or cannot see the heap's limits */
    GCA_LENDING_DEFAULT,    /* the loan is from the default part of each limit */
    GCA_LENDING_CONFIGURED, /* Surplus= applies, so the client must not assume that part */
};

/* Written by the daemon. */
struct gca_published_advice {
    uint64_t beat; /* changes at least once a second while the daemon runs */
    struct gca_grant grant;
    uint64_t collect_orders; /* how many times each was ordered */
    uint64_t release_orders;
    uint64_t decisions_read; /* the number of the last decision taken from the log */
    uint64_t paging;         /* not 0: the process has lately waited for many of its pages */
    uint64_t lending;        /* enum gca_lending */
    uint64_t loan_bytes;     /* the surplus that the heap may hold */
};

/* Written by the client. */
struct gca_statistics {
    struct gca_policy chosen_policy; /* unset if the client leaves it to the daemon */
    struct gca_policy policy;        /* in force */
    uint64_t used_bytes;
    uint64_t heap_bytes;
    uint64_t capacity_bytes;
    uint64_t live_bytes;
    uint64_t floor_bytes;   /* the live data with its fragmentation */
    uint64_t wanted_bytes;  /* the size that it would choose with memory to spare */
    uint64_t cost_bytes;    /* L·g/s */
    uint64_t share_bytes;   /* in force: the client's own measurement can lower the daemon's */
    uint64_t offered_bytes; /* the daemon's share, as last seen */
    uint64_t cap_bytes;
    uint64_t collect_bytes;
    uint64_t collections;
    uint64_t pause_total_ns;
    uint64_t pause_max_ns;
    uint64_t cgroup_moves;
    uint64_t decisions; /* the number of the last one, which is in slot `decisions % slots` */
    struct gca_thresholds thresholds;
    uint64_t borrows; /* not 0: a libgc program under `adaptive`, to which the rest applies */
    uint64_t surplus_bytes;
    uint64_t loan_bytes;
    uint64_t wanted_loan_bytes;
};

typedef _Atomic uint64_t gca_word;

/* The first word of a slot is its sequence count. */
struct gca_page {
    gca_word published[64];
    gca_word statistics[64];
    gca_word log[GCA_LOG_SLOTS][16];
};

_Static_assert(sizeof(struct gca_page) == GCA_PAGE_BYTES, "the page's layout is fixed");
_Static_assert(ATOMIC_LLONG_LOCK_FREE == 2, "a lock would not be shared between processes");

void gca_slot_write(gca_word *slot, const void *value, size_t size);

/* False, with `value` untouched, if the slot is empty or is being written. */
bool gca_slot_read(const gca_word *slot, void *value, size_t size);

/* Changes whenever the slot does. */
static inline uint64_t gca_slot_sequence(const gca_word *slot)
{
    return atomic_load_explicit(slot, memory_order_relaxed);
}
