/* How fast a heap allocates and collects, and so how much room pays for itself. */
#pragma once

#include "system/base.h"

struct gca_pace {
    /* Decaying sums. Their ratios are MemBalancer's g and s. */
    double allocated_bytes, mutator_ns;
    double traced_bytes, pause_ns;
    uint64_t last_pause_ns;
    uint64_t cycle_start_ns;
};

void gca_pace_collected(struct gca_pace *pace, uint64_t allocated_bytes, uint64_t live_bytes,
                        uint64_t pause_ns, uint64_t now_ns);

/*
 * L·g/s: what the program would allocate in the time of one collection. With room for A bytes
 * between collections, collecting takes cost/A of the time that the program itself does.
 */
uint64_t gca_pace_cost(const struct gca_pace *pace, uint64_t live_bytes);

/* The room above the live data beyond which more heap stops paying. */
uint64_t gca_pace_allowance(uint64_t cost_bytes, uint64_t live_bytes);

/*
 * About the room that libgc gives itself: two thirds of live data that has to be traced, and a
 * twelfth of the pointer-free. Data that costs next to nothing to collect is taken to be the
 * latter.
 */
static inline uint64_t gca_stock_allowance(uint64_t cost_bytes, uint64_t live_bytes)
{
    return clamp(scaled(cost_bytes, 64), live_bytes / 12, live_bytes / 3 * 2);
}
