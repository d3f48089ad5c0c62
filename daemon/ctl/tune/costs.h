/* What a collector costs a program between collections, as far as a replay can tell. */
#pragma once

#include "heap/heap.h"

/* All zeros to begin with. */
struct costs {
    unsigned until_sample;
    int64_t sampled_ns;
    uint64_t visited, scattered;
};

/*
 * Each comes just before the call, and returns 0 unless that is to be timed. Only calls that leave
 * the inline path are: that is the same for all collectors, and too short for a clock.
 */
uint64_t costs_before_allocation(struct costs *costs, struct gca_thread *thread,
                                 const struct gca_type *type, uint64_t bytes);
uint64_t costs_before_store(struct costs *costs, const struct gca_thread *thread,
                            const char *object, const char *value);
uint64_t costs_before_call(struct costs *costs);
void costs_after(struct costs *costs, uint64_t start_ns);

/* Follows pointers from a live object, as a program would, and notes how far apart they lead. */
void costs_walk(struct costs *costs, const struct gca_heap *heap, char *start);

uint64_t costs_calling_ns(const struct costs *costs);
uint64_t costs_reading_ns(const struct costs *costs, uint64_t allocations);
