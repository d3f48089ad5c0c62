/* The square-root rule (Kirisame et al., "Optimal heap limits for reducing browser memory use"). */
#include "policy/rates.h"

void gca_rates_collected(struct gca_rates *rates, uint64_t allocated_bytes, uint64_t live_bytes,
                         uint64_t pause_ns, uint64_t now_ns)
{
    uint64_t mutator_ns = minus(minus(now_ns, rates->cycle_start_ns), pause_ns);

    /* Hours of idleness must not hide the next burst for dozens of collections. */
    if (mutator_ns > CYCLE_MAX_NS) {
        allocated_bytes = scaled(allocated_bytes, (double)CYCLE_MAX_NS / (double)mutator_ns);
        mutator_ns = CYCLE_MAX_NS;
    }
    rates->allocated_bytes = rates->allocated_bytes * KEEP_ALLOCATION + (double)allocated_bytes;
    rates->mutator_ns = rates->mutator_ns * KEEP_ALLOCATION + (double)mutator_ns;
    rates->traced_bytes =
        rates->traced_bytes * KEEP_COLLECTION + (double)most(live_bytes, TRACED_MIN);
    rates->pause_ns = rates->pause_ns * KEEP_COLLECTION + (double)pause_ns;
    rates->last_pause_ns = pause_ns;
    rates->cycle_start_ns = now_ns;
}

uint64_t gca_rates_cost(const struct gca_rates *rates, uint64_t live_bytes)
{
    uint64_t traced = most(live_bytes, TRACED_MIN);

    if (!(rates->mutator_ns > 0 && rates->traced_bytes > 0))
        return traced / UNTIMED_COST_DIVISOR;
    return scaled(traced, rates->allocated_bytes / rates->mutator_ns * rates->pause_ns /
                              rates->traced_bytes);
}

uint64_t gca_rates_headroom(uint64_t cost_bytes, uint64_t live_bytes)
{
    uint64_t stock = gca_rates_stock_headroom(cost_bytes, live_bytes);
    uint64_t balanced = square_root(cost_bytes) * square_root(PRICE_BYTES);

    return clamp(balanced, most(HEADROOM_FLOOR, stock), plus(stock, HEADROOM_BONUS));
}
