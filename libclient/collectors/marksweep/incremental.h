/*
 * Incremental marking: a full collection that marks in steps, in proportion to allocation. Objects
 * that are allocated meanwhile start marked.
 *
 * With a write barrier it marks a snapshot of the heap (see barrier.h). The kernel can only report
 * that a page was written, not what the page held before. So without a barrier it uses incremental
 * update, in rounds: each starts from the roots and from the cards dirtied during the last round.
 * Once a round is short, the next is made in the final pause.
 *
 * Nor can a barrier tell which pointers an object with a tracer is about to lose. So a heap with
 * tracers uses incremental update too, on the barrier's cards. Its other threads wait during each
 * step, because a tracer may only see its owner as it is at a safepoint.
 */
#pragma once

#include "collectors/marksweep/root_marking.h"

/* All zeros while no incremental marking is under way. */
struct gca_incremental {
    struct gca_root_marking *roots;
    unsigned rounds;      /* after the first */
    uint32_t next_frame;  /* whose dirty cards this round scans next */
    uint64_t mark_ratio;  /* bytes to scan for each byte allocated */
    uint64_t debt_bytes;  /* scanning that is due, and not yet done */
    uint64_t round_bytes; /* allocated during this round */
};

/* Stops the world briefly, to mark from the roots. */
void gca_incremental_begin(struct gca_incremental *incremental, struct gca_root_marking *roots,
                           struct gca_mutator *mutator);

/* Marks in return for `bytes` of allocation. Returns true once only the final pause remains. */
bool gca_incremental_step(struct gca_incremental *incremental, struct gca_mutator *mutator,
                          uint64_t bytes);

/* In the final pause: marks from what the program has changed during the last round. */
void gca_incremental_remark(struct gca_incremental *incremental);

/* With the world stopped. Does nothing if no incremental marking is under way. */
void gca_incremental_end(struct gca_incremental *incremental);

static inline bool gca_incremental_is_active(const struct gca_incremental *incremental)
{
    return incremental->roots;
}
