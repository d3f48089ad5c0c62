/* Predicts how much of a nursery survives, and sizes the nursery by that and by the cache. */
#pragma once

#include "system/base.h"

struct gca_nursery {
    double survival;      /* the fraction that survived the last collection of the nursery alone */
    bool is_measured;     /* that was the last collection to include the nursery */
    uint64_t limit_bytes; /* the size at which it is collected, or UNLIMITED */
    uint64_t least_bytes; /* with `nursery=auto`, its size while little survives; otherwise 0 */
};

/* `bytes` is a fixed limit, or 0 for none. */
void gca_nursery_init(struct gca_nursery *nursery, bool automatic, uint64_t bytes);

/* After a collection of the nursery alone. Objects that never move do not count. */
void gca_nursery_collected(struct gca_nursery *nursery, uint64_t examined_bytes,
                           uint64_t survived_bytes);

/* The room to keep for the survivors of a nursery of this size. */
uint64_t gca_nursery_reserve_bytes(const struct gca_nursery *nursery, uint64_t bytes);

/* Whether so much survives that the frames are better kept than copied. */
bool gca_nursery_is_dense(const struct gca_nursery *nursery);
