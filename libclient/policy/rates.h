/* A heap's allocation rate and collection speed, and the break-even headroom that they imply. */
#pragma once

#include "policy/tuning.h"

struct gca_rates {
    /* Exponentially decaying sums over the past cycles. MemBalancer's allocation rate is
     * g = allocated_bytes / mutator_ns, and its collection speed is s = marked_bytes / pause_ns. */
    double allocated_bytes, mutator_ns;
    double marked_bytes, pause_ns;
    uint64_t last_pause_ns;
    uint64_t cycle_start_ns;
};

void gca_rates_collected(struct gca_rates *rates, uint64_t allocated_bytes, uint64_t live_bytes,
                         uint64_t pause_ns, uint64_t now_ns);

/*
 * The cost C = L·g/s: what the program would allocate in the time of one collection. With a
 * headroom of H bytes, collection time / mutator time = C/H.
 */
uint64_t gca_rates_cost(const struct gca_rates *rates, uint64_t live_bytes);

/* The break-even headroom: clamp(sqrt(C·PRICE_BYTES), max(HEADROOM_FLOOR, h), h + HEADROOM_BONUS),
 * where h is gca_rates_stock_headroom. */
uint64_t gca_rates_headroom(uint64_t cost_bytes, uint64_t live_bytes);

/* We estimate stock libgc's headroom as clamp(64·C, L/12, 2·L/3). The lower bound is its value for
 * pointer-free data, and the upper bound its value for data that may hold pointers. */
static inline uint64_t gca_rates_stock_headroom(uint64_t cost_bytes, uint64_t live_bytes)
{
    uint64_t unit = live_bytes / STOCK_DEFAULT_DIVISOR;

    return clamp(sat_scale(cost_bytes, STOCK_COST_FACTOR), unit / STOCK_ATOMIC_DIVISOR,
                 unit * STOCK_POINTER_WEIGHT);
}
