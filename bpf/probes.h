/* The map values and constants that the BPF probes and the daemon share. */
#pragma once

#include <linux/types.h>

#define PROBED_PROCESSES_MAX 32768 /* the server accepts no more connections than this */
#define PROBE_FILTER_BITS 65536    /* 8 KiB, in which few pids share a bit */

/* The value for one registered process, keyed by its pid in the daemon's namespace. */
struct probe_counters {
    __u64 epoch; /* tells this registration from an earlier one of the same process */
    __u64 minor_faults;
    __u64 major_faults;
    __u64 reclaims;
};

/* The first event after the daemon arms the probes sends this, and disarms them. */
struct probe_alarm {
    __u32 pid; /* the registered process that took a major fault, or 0 for reclaim anywhere */
};
