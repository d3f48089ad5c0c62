/* Watches a command's processes and heaps for `run --summary`. */
#pragma once

#include "core/demand.h"
#include "ctl/run/limit.h"

struct summary {
    int socket;    /* readable when a heap has started; -1 if there is none */
    bool thorough; /* it measures live data whatever that costs */
    struct watched_heap *heaps;
    size_t heap_count;
    struct group_demand demand;
    uint64_t start_ns, sample_due_ns;
    uint64_t peak_resident_bytes;
};

/* Sets the variable by which heaps find this process. Without a socket, they count as any other
 * memory. */
void summary_open(struct summary *summary, bool thorough);

/* Takes in new heaps, and samples memory if that is due. `limit` is the command's own, or NULL.
 * Returns the time until the next sample. */
uint64_t summary_update(struct summary *summary, const struct limit *limit, pid_t left_out);

/* `largest_bytes` is the kernel's figure for the peak resident size of the largest process. */
struct control_recommendation summary_close(struct summary *summary, uint64_t largest_bytes);
