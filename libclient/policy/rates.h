/* How fast a heap allocates and collects, and so how much room pays for itself. */
#pragma once

#include "policy/tuning.h"

struct gca_rates {
    /* Decaying sums. Their ratios are MemBalancer's g and s. */
    double allocated_bytes, mutator_ns;
    double traced_bytes, pause_ns;
    uint64_t last_pause_ns;
    uint64_t cycle_start_ns;
};

void gca_rates_collected(struct gca_rates *rates, uint64_t allocated_bytes, uint64_t live_bytes,
                         uint64_t pause_ns, uint64_t now_ns);

/*
 * L·g/s: what the program would allocate in the time of one collection. With room for A bytes
 * between collections, collecting takes cost/A of the time that the program itself does.
 */
uint64_t gca_rates_cost(const struct gca_rates *rates, uint64_t live_bytes);

/* The room above the live data beyond which more heap stops paying. */
uint64_t gca_rates_headroom(uint64_t cost_bytes, uint64_t live_bytes);

/* About the headroom that libgc would take, between its values for pointer-free and other data. */
static inline uint64_t gca_rates_stock_headroom(uint64_t cost_bytes, uint64_t live_bytes)
{
    uint64_t unit = live_bytes / STOCK_DEFAULT_DIVISOR;

    return clamp(scaled(cost_bytes, STOCK_COSTS), unit / STOCK_ATOMIC_DIVISOR,
                 unit * STOCK_POINTER_WEIGHT);
}
