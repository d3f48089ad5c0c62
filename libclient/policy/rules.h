/*
 * The interface between the scheduler and the rules of one policy. The scheduler calls the rules.
 * They read a view of the heap, and change nothing but their own state.
 */
#pragma once

#include "policy/rates.h"
#include "policy/surplus.h"
#include "protocol/decision.h"
#include "protocol/grant.h"

#include <gcadvisor/advice.h>

/* Where the next collection is due. */
struct gca_plan {
    struct gca_thresholds thresholds; /* those in force */
    uint64_t collect_bytes;           /* collect when use would pass this; UNLIMITED: never */
    enum gca_reason reason;           /* of that collection */
    uint64_t wanted_bytes; /* the size that the heap would choose with an unlimited share */
    /* The same with an unlimited loan too. It is 0 under a policy that ignores the surplus. */
    uint64_t break_even_bytes;
};

/* What the scheduler knows about its heap, and shows to the rules. */
struct gca_heap_view {
    struct gca_grant grant; /* with the share lowered to fit the hard cap */
    uint64_t cap_bytes;     /* the hard cap, or UNLIMITED */
    /* The runtime grows a full heap by itself, as libgc does. Such a runtime also enforces the hard
     * cap and applies `divisor:N` itself. When it is told to grow, that is before it is full. */
    bool self_sizing;
    struct gca_plan plan;
    struct gca_rates rates;
    struct gca_surplus surplus;
    uint64_t collections;
    struct gca_sizes after_collection; /* the last one; `used_bytes` is the live data */
    bool just_collected; /* and next to nothing was allocated since, so collecting cannot help */
};

/* The runtime asks what to do before it allocates. */
struct gca_question {
    struct gca_sizes sizes;
    uint64_t request_bytes;   /* 0 from an idle heap */
    uint64_t allocated_bytes; /* since the last collection */
    uint64_t now_ns;
};

/* The answer. Its sizes are those of struct gca_advice. */
struct gca_verdict {
    enum gca_action action;
    enum gca_reason reason;
    uint64_t target_bytes;
    uint64_t budget_bytes;
};

/* What one collection achieved. */
struct gca_outcome {
    enum gca_reason reason;
    uint64_t request_bytes; /* of the allocation that triggered the collection */
    uint64_t reached_bytes; /* used bytes before the collection, plus that request */
    uint64_t allocated_bytes;
    uint64_t reclaimed_bytes;
    uint64_t now_ns;
};

/* `state` is the policy's own structure, which its header declares. */
struct gca_rules {
    /* Called after each collection, and whenever the grant changes. */
    struct gca_plan (*plan)(void *state, const struct gca_heap_view *heap);
    /* Returns why a collection is due. If none is, returns GCA_REASON_NONE and sets `room_bytes` to
     * what may be allocated, beyond the request, until one is. */
    enum gca_reason (*collection_due)(void *state, const struct gca_heap_view *heap,
                                      const struct gca_question *question, uint64_t *room_bytes);
    /* How far to grow a full heap. The scheduler raises the target if the request would not fit.
     * GCA_CONTINUE leaves the growth to a self-sizing heap. */
    struct gca_verdict (*growth)(const void *state, const struct gca_heap_view *heap,
                                 const struct gca_question *question);
    /* Optional: learns from a collection. `heap` has the new sizes, and still the old plan. */
    void (*collected)(void *state, const struct gca_heap_view *heap,
                      const struct gca_outcome *outcome);
    /* Optional: returns GCA_RELEASE and its target, or GCA_CONTINUE. */
    struct gca_verdict (*release)(const void *state, const struct gca_heap_view *heap,
                                  const struct gca_question *question);
};
