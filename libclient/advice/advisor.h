/*
 * The calls that our own heap and the libgc adapters make to an advisor, beyond those in
 * <gcadvisor/advice.h>. Any thread may make them, and none changes errno.
 */
#pragma once

#include "advice/settings.h"
#include "policy/stock.h"
#include "protocol/decision.h"

#include <gcadvisor/advice.h>

/* gca_register, with settings that the caller has already read. Returns 0 or -ENOMEM. */
int gca_advisor_create(const struct gca_options *options, const struct gca_settings *settings,
                       struct gca_advisor **advisor);

/* gca_register, with whole options and a reason for the heap's collector, which may be NULL. */
int gca_advisor_register(const struct gca_options *options, const char *collector_reason,
                         struct gca_advisor **advisor);

/* Changes the hard cap. */
void gca_advisor_set_cap(struct gca_advisor *advisor, uint64_t cap_bytes);

/* Says what the other heaps of this process hold. No garbage of this heap owns that memory, so its
 * growth is no reason to collect. */
void gca_advisor_set_siblings(struct gca_advisor *advisor, uint64_t bytes);

/* Makes the next answer GCA_COLLECT. */
void gca_advisor_order_collection(struct gca_advisor *advisor, enum gca_reason reason);

/* Logs an allocation that failed. */
void gca_advisor_note_failure(struct gca_advisor *advisor, uint64_t request_bytes);

/* Stops gca_ask from logging GCA_OUT_OF_MEMORY as a failure. It is for a heap that then tries a
 * last resort, and calls gca_advisor_note_failure only if that fails too. */
void gca_advisor_defer_failures(struct gca_advisor *advisor);

/* Bounds the heap's surplus from now on. Call it again whenever the facts change, and with a
 * collection's facts before reporting that collection. */
void gca_advisor_set_stock(struct gca_advisor *advisor, const struct gca_stock_facts *facts);

/* The usage of the cgroup with the lowest limit, page cache included; 0 if the host's limit is the
 * lowest. It reads one small file, so it is much cheaper than an update. */
uint64_t gca_advisor_cgroup_usage(struct gca_advisor *advisor);

/* Makes the next answer GCA_UPDATE, and makes that update measure memory. */
void gca_advisor_expire_measurement(struct gca_advisor *advisor);

/* Call from a fork handler in the child, so that the surplus which the child inherits is counted
 * even if it never allocates. Async-signal-safe. */
void gca_advisor_forked(struct gca_advisor *advisor);

/* The two halves of gca_report_collection, for a heap that is collected a part at a time. Call the
 * first after every collection, and the second once the whole heap has been collected. */
void gca_advisor_count_collection(struct gca_advisor *advisor, uint64_t pause_ns);
void gca_advisor_end_cycle(struct gca_advisor *advisor, const struct gca_usage *after,
                           uint64_t used_before_bytes, uint64_t pause_ns);

/* The current plan, and the figures behind it. */
struct gca_plan_summary {
    uint64_t headroom_bytes;       /* from the live data to the next collection */
    uint64_t stock_headroom_bytes; /* the same on stock libgc */
    uint64_t outside_bytes;        /* held by the process outside the heap, plus a constant */
    uint64_t outside_step_bytes;   /* how much that may grow between two measurements */
    uint64_t pool_bytes;           /* what all heaps here may borrow; 0 if a limit may be hidden */
    bool over_surplus;             /* the heap should release its free memory with MADV_FREE */
    bool may_pass_stock;           /* it has a loan, or a policy that ignores the surplus */
    uint64_t collect_bytes;        /* the used bytes at which a collection is due, or UNLIMITED */
    uint64_t share_bytes, cap_bytes;
    uint64_t held_bytes; /* a share to plan by, but not to fail at; see protocol/summary.h */
    /* The share by the process's own measurement, plus the swap. And the size of the whole process
     * when its heap has taken that and half of the safety margin. */
    uint64_t reach_bytes, process_ceiling_bytes;
    uint64_t neighbour_bytes; /* held by others under the lowest limit */
    uint32_t divisor;         /* the N of `divisor:N`; 0 under any other policy */
    enum gca_reason reason;   /* of the last advice other than to continue or update */
    bool paging;              /* the daemon has seen the process page, or the plan expects it to */
};

struct gca_plan_summary gca_advisor_summary(struct gca_advisor *advisor);
