/*
 * The client's own measurement of its limits. Alone, this is its advice. With a daemon it is an
 * upper bound that cannot be out of date, because the client measures as it grows.
 */
#pragma once

#include "policy/capacity.h"
#include "policy/scheduler.h"
#include "system/cgroup_path.h"

#define GCA_LOCAL_LEVELS_MAX 8

struct gca_measurement {
    uint64_t share_bytes;
    uint64_t swap_bytes;
    uint64_t available_bytes; /* until the nearest limit itself */
    uint64_t look_again_ns;
    uint64_t limit_bytes;     /* the lowest, RLIMIT_AS and RLIMIT_DATA included */
    uint64_t outside_bytes;   /* held by this process outside the heap, plus a constant */
    uint64_t neighbour_bytes; /* in use under the lowest limit, but not by this process */
    bool tight;
    bool hidden; /* there may be limits that cannot be seen from here */
};

struct gca_local_limits {
    struct gca_membership membership;
    struct gca_cgroup cgroup;
    bool located;
    uint64_t moves;
    struct gca_measurement last; /* the last one that was complete */
    uint64_t last_heap_bytes;
    struct {
        size_t key; /* the length of the cgroup's directory; 0 for the host */
        uint64_t limit_bytes;
        struct gca_capacity_estimator estimator;
    } levels[GCA_LOCAL_LEVELS_MAX];
    size_t level_count;
    size_t lowest_key; /* of the level with the lowest limit */
};

/* With `floor_bytes` UNLIMITED, no room is made for what neighbours may yet take. */
struct gca_measurement gca_local_limits_measure(struct gca_local_limits *local_limits,
                                                const struct gca_sizes *sizes, uint64_t floor_bytes,
                                                uint64_t now_ns);

/* The usage under the lowest limit, page cache included, from one small file; 0 for the host. */
uint64_t gca_local_limits_usage_bytes(const struct gca_local_limits *local_limits);

/* How much of a heap's claimed size the kernel really charges to its process. */
static inline uint64_t gca_resident_part(uint64_t claimed_bytes, uint64_t resident_bytes,
                                         uint64_t swapped_bytes)
{
    return least(minus(claimed_bytes, swapped_bytes), resident_bytes);
}
