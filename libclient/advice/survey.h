/*
 * The client's own measurement of its limits. Alone, this is its advice. With a daemon it is an
 * upper bound that cannot be out of date, because the client measures as it grows.
 */
#pragma once

#include "advice/gauge.h"
#include "advice/scheduler.h"
#include "system/cgroup_path.h"

#define GCA_SURVEY_GAUGES 8

struct gca_finding {
    uint64_t share_bytes;
    uint64_t swap_bytes;
    uint64_t headroom_bytes; /* until the nearest limit itself */
    uint64_t look_again_ns;
    bool tight;
};

struct gca_survey {
    struct gca_membership membership;
    struct gca_cgroup cgroup;
    bool located;
    uint64_t moves;
    struct gca_finding last; /* the last one that was complete */
    uint64_t last_heap_bytes;
    struct {
        size_t key; /* tells the levels of one path apart */
        struct gca_gauge gauge;
    } levels[GCA_SURVEY_GAUGES];
};

/* With `floor_bytes` UNLIMITED, no room is made for what neighbours may yet take. */
struct gca_finding gca_survey_take(struct gca_survey *survey, const struct gca_sizes *sizes,
                                   uint64_t floor_bytes, uint64_t now_ns);

/* How much of a heap's claimed size the kernel really charges to its process. */
static inline uint64_t gca_resident_part(uint64_t claimed_bytes, uint64_t resident_bytes,
                                         uint64_t swapped_bytes)
{
    return least(minus(claimed_bytes, swapped_bytes), resident_bytes);
}
