/*
 * Decides when one heap collects, grows and releases. A pure function of its inputs, time included.
 *
 * The grant says how much memory there is. The policy turns that into a plan, the point at which
 * the next collection is due, whenever the grant changes or a collection ends. Each question is
 * then a few comparisons against the plan.
 */
#pragma once

#include "policy/idle.h"
#include "policy/rates.h"
#include "policy/surplus.h"
#include "protocol/decision.h"
#include "protocol/thresholds.h"

#include <gcadvisor/advice.h>

/* The paper's least and greatest growth of a heap. */
#define GCA_GROWTH_MIN (256 * KIB)
#define GCA_GROWTH_MAX (16 * MIB)

struct gca_verdict {
    enum gca_action action;
    enum gca_reason reason;
    uint64_t target_bytes;
    uint64_t budget_bytes;
};

struct gca_plan {
    struct gca_thresholds thresholds; /* the rungs in force */
    uint64_t collect_bytes;           /* collect when use would pass this; UNLIMITED: never */
    enum gca_reason reason;
    uint64_t wanted_bytes; /* the size that the heap would choose with memory to spare */
    uint64_t payoff_bytes; /* and with any surplus; 0 under a policy that ignores the surplus */
};

/* The paper's memory of each threshold, one bit per rung. */
struct gca_paper_state {
    uint64_t resumed_bytes; /* use after the last collection, with the request that set it off */
    uint32_t crossed;
    uint32_t disarmed; /* the last collection there did not reclaim enough */
};

struct gca_adaptive_state {
    struct gca_surplus_bounds bounds;
    uint64_t bound_bytes;    /* the lower of the share point and the surplus point */
    uint64_t building_bytes; /* capacity worth filling first, because collections free little */
    unsigned starved;        /* collections in a row that came after the least headroom */
    unsigned oversized;      /* collections in a row that left the heap far too large */
    bool roomy;
};

struct gca_scheduler {
    struct gca_grant grant;
    uint64_t cap_bytes; /* the hard cap, or UNLIMITED */
    /* The runtime grows a full heap by itself, as libgc does. It then enforces the hard cap and
     * applies `divisor:N` by itself too, and is otherwise told to grow a little before it would. */
    bool self_sizing;
    struct gca_plan plan;
    struct gca_rates rates;
    struct gca_idle idle;
    struct gca_surplus surplus;
    struct gca_paper_state paper;
    struct gca_adaptive_state adaptive;

    uint64_t start_ns;
    uint64_t collections;
    struct gca_sizes
        after;           /* as the last collection left the heap; `used_bytes` is the live data */
    bool just_collected; /* and nothing was allocated since: collecting again cannot help */
    bool just_resized;   /* on advice, for the request in question: a release could undo that */
    unsigned cramped;    /* collections in a row that left the heap next to its hard cap */

    /* The advice that the runtime is presumed to be following. */
    struct gca_verdict advised;
    uint64_t advised_request_bytes;
    enum gca_reason ordered_collection; /* from outside, whatever the plan says */
    enum gca_reason ordered_release;
    uint64_t unreleasable_bytes; /* a release could get the heap no smaller than this */
};

void gca_scheduler_init(struct gca_scheduler *scheduler, const struct gca_grant *grant,
                        uint64_t cap_bytes, uint64_t now_ns);
void gca_scheduler_grant(struct gca_scheduler *scheduler, const struct gca_grant *grant);

/* A request of 0 comes from an idle heap. Never returns GCA_UPDATE. */
struct gca_verdict gca_scheduler_decide(struct gca_scheduler *scheduler,
                                        const struct gca_sizes *sizes, uint64_t request_bytes,
                                        uint64_t now_ns);

/* The runtime collected. Returns the record of it, without a number. */
struct gca_decision gca_scheduler_collected(struct gca_scheduler *scheduler,
                                            const struct gca_sizes *after, uint64_t before_bytes,
                                            uint64_t pause_ns, uint64_t now_ns);

/* The heap may have changed size. Returns true, with a record, if it did so on advice. */
bool gca_scheduler_resized(struct gca_scheduler *scheduler, const struct gca_sizes *before,
                           const struct gca_sizes *after, uint64_t now_ns,
                           struct gca_decision *record);

/* The record of a request that the heap could not serve. */
struct gca_decision gca_scheduler_refusal(const struct gca_scheduler *scheduler,
                                          const struct gca_sizes *sizes, uint64_t request_bytes,
                                          uint64_t now_ns);

/* The loan that a libgc program's heap could use. */
uint64_t gca_scheduler_wanted_loan(const struct gca_scheduler *scheduler,
                                   const struct gca_sizes *sizes);

/* Orders a collection, and with `release` also the return of all that it frees. */
void gca_scheduler_order(struct gca_scheduler *scheduler, enum gca_reason reason, bool release);

/* When an idle heap of these sizes will next have something to do; UNLIMITED for never. */
uint64_t gca_scheduler_idle_deadline(const struct gca_scheduler *scheduler,
                                     const struct gca_sizes *sizes, uint64_t now_ns);
