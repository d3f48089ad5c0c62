/*
 * Decides when one heap collects, grows and releases. A pure function of its inputs, time included.
 *
 * The grant says how much memory there is. Whenever the grant changes or a collection ends, the
 * policy's rules make a plan: the point at which the next collection is due. Answering the runtime
 * then takes a few comparisons against that plan.
 */
#pragma once

#include "policy/rules_adaptive.h"
#include "policy/rules_paper.h"

struct gca_scheduler {
    struct gca_heap_view view;
    /* Each policy keeps its own state, because the daemon can change the policy at any time. */
    struct gca_paper_state paper;
    struct gca_adaptive_state adaptive;

    /* The last answer told an allocating heap to grow or release. A release now could undo that. */
    bool just_resized;
    unsigned near_cap_collections; /* in a row, that left the heap next to its hard cap */
    uint64_t unreleasable_bytes;   /* the last release could get the heap no smaller than this */

    /* The advice that the runtime is presumed to be following. */
    struct gca_verdict advised;
    uint64_t advised_request_bytes;
    /* Pending orders, which apply whatever the plan says; or GCA_REASON_NONE. */
    enum gca_reason ordered_collection;
    enum gca_reason ordered_release;
};

void gca_scheduler_init(struct gca_scheduler *scheduler, const struct gca_grant *grant,
                        uint64_t cap_bytes, uint64_t now_ns);

/* Replaces the grant, and makes a new plan. Call it also after changing the cap or the loan. */
void gca_scheduler_grant(struct gca_scheduler *scheduler, const struct gca_grant *grant);

/* A request of 0 comes from an idle heap. Never returns GCA_UPDATE. */
struct gca_verdict gca_scheduler_decide(struct gca_scheduler *scheduler,
                                        const struct gca_sizes *sizes, uint64_t request_bytes,
                                        uint64_t now_ns);

/* Call after a collection of the whole heap. Returns its record, which has no number yet. */
struct gca_decision gca_scheduler_collected(struct gca_scheduler *scheduler,
                                            const struct gca_sizes *after, uint64_t before_bytes,
                                            uint64_t pause_ns, uint64_t now_ns);

/* Call after a collection of part of the heap. A heap that needs collecting is not idle, even if
 * its used bytes never rise. */
void gca_scheduler_note_activity(struct gca_scheduler *scheduler, uint64_t now_ns);

/* Call when the heap may have changed size. Returns true, with a record, if it did so on advice. */
bool gca_scheduler_resized(struct gca_scheduler *scheduler, const struct gca_sizes *before,
                           const struct gca_sizes *after, uint64_t now_ns,
                           struct gca_decision *record);

/* The record of a request that the heap could not serve. */
struct gca_decision gca_scheduler_refusal(const struct gca_scheduler *scheduler,
                                          const struct gca_sizes *sizes, uint64_t request_bytes,
                                          uint64_t now_ns);

/* The loan that would let a libgc program's heap reach its break-even size. */
uint64_t gca_scheduler_wanted_loan(const struct gca_scheduler *scheduler,
                                   const struct gca_sizes *sizes);

/* Orders a collection, and with `release` also the return of all that it frees. */
void gca_scheduler_order(struct gca_scheduler *scheduler, enum gca_reason reason, bool release);

/* Whether an idle heap of these sizes would be collected if memory became tight. */
bool gca_scheduler_collects_when_idle(const struct gca_scheduler *scheduler,
                                      const struct gca_sizes *sizes);

/* When an idle heap of these sizes should next ask for advice; UNLIMITED for never. */
uint64_t gca_scheduler_idle_deadline(const struct gca_scheduler *scheduler,
                                     const struct gca_sizes *sizes, uint64_t now_ns);

/* Invariants of the grant, the plan and the surplus, for a scheduler that has had a real grant. */
void gca_scheduler_check(const struct gca_scheduler *scheduler);
