/*
 * How much of one level's memory its heaps may hold. The daemon keeps a gauge per level, and a
 * client keeps its own, so both leave the same room for memory that is not a heap's.
 */
#pragma once

#include "system/level.h"

struct gca_capacity_estimator {
    uint64_t sampled_ns;
    uint64_t foreign_bytes; /* at that time: in use, and not a tenant's */
    uint64_t process_bytes;
    uint64_t growth_per_second; /* of the foreign memory */
    double squeeze;             /* the part of the capacity given up to signs of paging */
    uint64_t squeezed_ns;
};

struct gca_tenants {
    uint64_t heap_bytes;    /* resident in the heaps under this level */
    uint64_t process_bytes; /* resident in their processes, the heaps included */
    uint64_t live_bytes;    /* the part that they cannot give up */
    uint64_t reserve_bytes; /* asked for by the operator; the built-in reserve applies if larger */
};

struct gca_room {
    uint64_t capacity_bytes; /* for all the heaps together */
    uint64_t look_again_ns;  /* until then, even fast growth cannot use up the headroom */
    bool tight;
};

/* Call after each reading of the level. */
struct gca_room gca_capacity_estimate(struct gca_capacity_estimator *estimator,
                                      const struct gca_level *level,
                                      const struct gca_tenants *tenants, uint64_t now_ns);

/* Tasks under the level are paging or stalling: lower the capacity for a few seconds. */
void gca_capacity_note_pressure(struct gca_capacity_estimator *estimator, uint64_t now_ns);
