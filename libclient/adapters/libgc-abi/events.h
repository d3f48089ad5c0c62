/* Tells the program what the collector does, and keeps the totals that it may ask for. */
#pragma once

#include "adapters/libgc-abi/heap.h"

struct abi_totals {
    uint64_t allocated_bytes; /* up to the last collection */
    uint64_t last_reclaimed_bytes, earlier_reclaimed_bytes;
    bool measures_time;
    uint64_t full_collection_ns; /* since `measures_time` was set */
};

extern ABI_HIDDEN struct abi_totals abi_totals;

/* These need the heap's lock. */
void abi_report_event(enum libgc_event event);
void abi_report_thread_event(enum libgc_event event, pthread_t thread);
/* Adds a collection to the totals, and logs it if the user has asked for that. */
void abi_report_collection(const struct gca_collection_event *event);

/* Without the lock: calls the program's handler if the heap has taken more addresses. */
void abi_report_growth(void);

/* The heap's size as libgc counts it, with the memory that has been released. Frame 0 is unused. */
static inline uint64_t abi_full_heap_bytes(void)
{
    return sat_sub(abi_heap->arena.frontier, 1) * GCA_FRAME;
}
