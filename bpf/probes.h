/* What the probes and the daemon share. */
#pragma once

#include <linux/types.h>

#define PROBED_PROCESSES_MAX 32768
#define PROBE_FILTER_BITS 65536

/* The value for one registered process, keyed by its pid in the daemon's namespace. */
struct probe_counters {
    __u64 epoch; /* tells this registration from an earlier one of the same process */
    __u64 minor_faults;
    __u64 major_faults;
    __u64 reclaims;
};

/* Sent once each time the daemon arms the probes. */
struct probe_alarm {
    __u32 pid; /* the registered process that took a major fault, or 0 for reclaim anywhere */
};
