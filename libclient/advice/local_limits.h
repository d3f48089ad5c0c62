/*
 * The client's own measurement of its limits. Without a daemon, it is the heap's share. With one,
 * it is an upper bound on the share that cannot be out of date, because the client measures as it
 * grows.
 */
#pragma once

#include "policy/capacity.h"
#include "policy/sizes.h"
#include "system/cgroup_path.h"

/* More limits than this are still obeyed, but have no ledger and no history of their growth. */
#define GCA_LOCAL_LEVELS_MAX 8

/* Added to (process - heap) to keep it positive. Untouched objects can make a heap larger than what
 * is resident in its process. */
#define OUTSIDE_OFFSET (UINT64_C(1) << 60)

struct gca_measurement {
    uint64_t share_bytes;
    uint64_t swap_bytes;
    uint64_t available_bytes; /* the least under any limit, with no safety margin */
    uint64_t look_again_ns;   /* measure again after this long */
    uint64_t limit_bytes;     /* the lowest, RLIMIT_AS and RLIMIT_DATA included */
    uint64_t outside_bytes;   /* held by this process outside the heap, plus a constant */
    uint64_t neighbour_bytes; /* in use under the lowest limit, but not by this process */
    bool tight;
    bool hidden; /* there may be limits that cannot be seen from here */
};

struct gca_local_limits {
    pid_t pid; /* the process to measure; 0 for this one */
    struct gca_membership membership;
    struct gca_cgroup cgroup;
    bool located;                /* `cgroup` is valid */
    uint64_t moves;              /* how often the process was found in a different cgroup */
    struct gca_measurement last; /* the last measurement that was complete */
    uint64_t last_heap_bytes;    /* the heap's size at that time */
    struct {
        size_t path_length; /* the prefix of cgroup.directory that names it; 0 for the host */
        uint64_t limit_bytes;
        struct gca_capacity_estimator estimator;
    } levels[GCA_LOCAL_LEVELS_MAX];
    size_t level_count;
    size_t lowest_path_length; /* of the level with the lowest limit */
};

/* `floor_bytes` is what the heap cannot give up. UNLIMITED turns off the allowance for growing
 * neighbours. */
struct gca_measurement gca_local_limits_measure(struct gca_local_limits *local_limits,
                                                const struct gca_sizes *sizes, uint64_t floor_bytes,
                                                uint64_t now_ns);

/* The usage of the cgroup with the lowest limit, page cache included; 0 if the host's is the
 * lowest. */
uint64_t gca_local_limits_usage_bytes(const struct gca_local_limits *local_limits);
