/* The square-root rule (Kirisame et al., "Optimal heap limits for reducing browser memory use"). */
#include "policy/rates.h"

void gca_rates_collected(struct gca_rates *rates, uint64_t allocated_bytes, uint64_t live_bytes,
                         uint64_t pause_ns, uint64_t now_ns)
{
    uint64_t mutator_ns = sat_sub(sat_sub(now_ns, rates->cycle_start_ns), pause_ns);

    if (mutator_ns > CYCLE_MAX_NS) {
        allocated_bytes = sat_scale(allocated_bytes, (double)CYCLE_MAX_NS / (double)mutator_ns);
        mutator_ns = CYCLE_MAX_NS;
    }
    rates->allocated_bytes = rates->allocated_bytes * ALLOCATION_DECAY + (double)allocated_bytes;
    rates->mutator_ns = rates->mutator_ns * ALLOCATION_DECAY + (double)mutator_ns;
    rates->marked_bytes =
        rates->marked_bytes * COLLECTION_DECAY + (double)max_u64(live_bytes, MARKED_MIN);
    rates->pause_ns = rates->pause_ns * COLLECTION_DECAY + (double)pause_ns;
    rates->last_pause_ns = pause_ns;
    rates->cycle_start_ns = now_ns;
}

uint64_t gca_rates_cost(const struct gca_rates *rates, uint64_t live_bytes)
{
    uint64_t marked = max_u64(live_bytes, MARKED_MIN);

    if (!(rates->mutator_ns > 0 && rates->marked_bytes > 0))
        return marked / UNTIMED_COST_DIVISOR;
    return sat_scale(marked, rates->allocated_bytes / rates->mutator_ns * rates->pause_ns /
                                 rates->marked_bytes);
}

uint64_t gca_rates_headroom(uint64_t cost_bytes, uint64_t live_bytes)
{
    uint64_t stock = gca_rates_stock_headroom(cost_bytes, live_bytes);
    uint64_t balanced = square_root(cost_bytes) * square_root(PRICE_BYTES);

    return clamp(balanced, max_u64(HEADROOM_FLOOR, stock), sat_add(stock, HEADROOM_BONUS));
}
