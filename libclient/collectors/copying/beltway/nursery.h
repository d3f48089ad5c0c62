/* Predicts how much of a nursery survives, and sizes the nursery by that and by the cache. */
#pragma once

#include "system/base.h"

struct gca_nursery {
    double survival;      /* the fraction that survived the last collection of the nursery alone */
    bool is_measured;     /* that was the last collection to include the nursery */
    uint64_t limit_bytes; /* the size at which it is collected, or UNLIMITED */

    /* With `nursery=auto`. */
    uint64_t small_bytes;  /* the size that fits in the cache; 0 without that option */
    double small_survival; /* as last measured at that size */
    bool is_trial;         /* the limit has just been lifted, so `survival` may be far too high */
    unsigned successes;    /* large nurseries in a row that paid */
    unsigned failures;     /* trials in a row that did not */
    uint64_t wait_bytes;   /* to allocate before the next trial */
};

/* `bytes` is a fixed limit, or 0 for none. */
void gca_nursery_init(struct gca_nursery *nursery, bool automatic, uint64_t bytes);

/*
 * The room that a large nursery may claim: a third of what live data leaves of the heap. With less
 * it promotes more, and with more it crowds the old objects.
 */
static inline uint64_t gca_nursery_share_bytes(uint64_t heap_bytes, uint64_t live_bytes)
{
    return sat_sub(heap_bytes, live_bytes) / 3;
}

/* After a collection of the nursery alone. Objects that never move do not count. */
void gca_nursery_collected(struct gca_nursery *nursery, uint64_t examined_bytes,
                           uint64_t survived_bytes, uint64_t share_bytes);

/* The room to keep for the survivors of a nursery of this size. */
uint64_t gca_nursery_reserve_bytes(const struct gca_nursery *nursery, uint64_t bytes);

/* Whether so much survives that the frames are better kept than copied. */
bool gca_nursery_is_dense(const struct gca_nursery *nursery);
