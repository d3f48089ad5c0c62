/* Estimates what a collector costs a program between collections: slow paths and cache misses. */
#pragma once

#include "heap/heap.h"

/* Starts out zeroed. */
struct costs {
    unsigned until_sample;
    int64_t sampled_ns;
    uint64_t visited, scattered;
};

/*
 * Call one of the first three just before an operation, and pass its result to costs_after. They
 * return the start time if the operation is to be timed, and otherwise 0. Only slow paths are
 * timed: the inline path is the same for all collectors, and too short to time.
 */
uint64_t costs_before_allocation(struct costs *costs, struct gca_thread *thread,
                                 const struct gca_type *type, uint64_t bytes);
uint64_t costs_before_store(struct costs *costs, const struct gca_thread *thread,
                            const char *object, const char *value);
uint64_t costs_before_call(struct costs *costs);
void costs_after(struct costs *costs, uint64_t start_ns);

/* Follows pointers from a live object, as a program would, and notes how far apart they lead. */
void costs_walk(struct costs *costs, const struct gca_heap *heap, char *start);

uint64_t costs_slow_path_ns(const struct costs *costs);
uint64_t costs_cache_miss_ns(const struct costs *costs, uint64_t allocations);
