/* A heap's figures, and what it would hold on V8's defaults, from samples of its sizes. */
#pragma once

#include "adapters/node/v8.h"

#include <gcadvisor/advice.h>

/* V8's rules, run on the survivors and the promotions that we see. A larger semi-space has fewer of
 * both, so the sizes are lower bounds. */
struct stock_heap {
    struct v8_maxima maxima;
    uint64_t semi_bytes, survived_bytes; /* the capacity, and the survivors since it grew */
    uint64_t headroom_bytes;             /* of the old space, in this cycle */
    uint64_t garbage_bytes;              /* how much of that the program is known to fill */
    bool failed;                         /* the live data has passed the old space's maximum */
};

/* A cycle runs from one whole collection to the next. */
struct history {
    struct v8_sizes now;
    uint64_t live_bytes;                        /* in the old space, at the start of this cycle */
    uint64_t promoted_bytes;                    /* by the last young collection */
    uint64_t collected_ns, collected_old_bytes; /* the time and the old space after the last one */
    /* From the collection before to the last young one: the old space's growth, and the rate at
     * which the heap would grow if it were being marked. */
    uint64_t tenured_step_bytes;
    double growth_per_ns;
    uint64_t survivor_bytes; /* left in the young generation by the last collection */
    bool survivors_last;     /* most of those of the collection before survived again */
    /* V8 frees dead Buffers some time after a collection, so the least amount of external memory in
     * this cycle counts as live, and the rest as garbage. */
    uint64_t external_live_bytes;
    uint64_t external_garbage_bytes[2]; /* the most in this cycle, and in the one before */
    uint64_t cycle_start_ns;
    uint64_t allocated_bytes, collections, whole_collections, collection_ns;
    struct stock_heap stock;
};

struct collection {
    bool whole;
    bool asked_to_shrink; /* by us; otherwise the defaults' semi-spaces would have shrunk too */
    uint64_t start_ns, end_ns;
};

void history_init(struct history *history, struct v8_sizes sizes, struct v8_maxima defaults,
                  uint64_t now_ns);

/* Takes a sample between two collections, or at the start of one. */
void history_sample(struct history *history, struct v8_sizes sizes);

/* Takes the sample at the end of a collection. */
void history_collected(struct history *history, struct v8_sizes after,
                       struct collection collection);

/* The old space's objects and the external memory: what only a whole collection is sure to free. */
static inline uint64_t history_tenured_bytes(const struct history *history)
{
    return history->now.old_bytes + history->now.external_bytes;
}

/* The room that dead external memory needs. */
uint64_t history_external_garbage(const struct history *history);

/* What the defaults would hold at the end of this cycle, even if they would have failed. */
uint64_t history_default_bytes(const struct history *history);

/* The part of that which the program has not been seen to fill. The figures leave it out. */
uint64_t history_unfilled_bytes(const struct history *history);

/* How much the heap would grow while its live data is marked, at its latest rate. */
uint64_t history_growth_while_marking(const struct history *history);

/* The most that the defaults would let the heap grow while it is marked: halfway to their maximum.
 */
uint64_t history_default_overshoot(const struct history *history);

struct gca_figures history_figures(const struct history *history);
