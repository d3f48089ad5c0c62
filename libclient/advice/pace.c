/* The square-root rule (Kirisame et al., "Optimal heap limits for reducing browser memory use"). */
#include "advice/pace.h"

/* Below this, collections cost more than the cache misses and page faults that they save. */
#define ALLOWANCE_FLOOR (32 * MIB)
/* What speed may cost in memory, beyond what libgc would take by itself. */
#define ALLOWANCE_BONUS (160 * MIB)
/* The price of memory: a heap with this much room doubles it to save half its own running time. */
#define PRICE_BYTES GIB

/* Allocation comes in bursts, so it is remembered for longer than the speed of collection. */
#define KEEP_ALLOCATION 0.75
#define KEEP_COLLECTION 0.5

void gca_pace_collected(struct gca_pace *pace, uint64_t allocated_bytes, uint64_t live_bytes,
                        uint64_t pause_ns, uint64_t now_ns)
{
    uint64_t mutator_ns = minus(minus(now_ns, pace->cycle_start_ns), pause_ns);

    /* Hours of idleness must not hide the next burst for dozens of collections. */
    if (mutator_ns > 10 * SECOND) {
        allocated_bytes = scaled(allocated_bytes, 10.0 * SECOND / (double)mutator_ns);
        mutator_ns = 10 * SECOND;
    }
    pace->allocated_bytes = pace->allocated_bytes * KEEP_ALLOCATION + (double)allocated_bytes;
    pace->mutator_ns = pace->mutator_ns * KEEP_ALLOCATION + (double)mutator_ns;
    pace->traced_bytes = pace->traced_bytes * KEEP_COLLECTION + (double)most(live_bytes, MIB);
    pace->pause_ns = pace->pause_ns * KEEP_COLLECTION + (double)pause_ns;
    pace->last_pause_ns = pause_ns;
    pace->cycle_start_ns = now_ns;
}

uint64_t gca_pace_cost(const struct gca_pace *pace, uint64_t live_bytes)
{
    uint64_t traced = most(live_bytes, MIB);

    if (!(pace->mutator_ns > 0 && pace->traced_bytes > 0))
        return traced / 4;
    return scaled(traced,
                  pace->allocated_bytes / pace->mutator_ns * pace->pause_ns / pace->traced_bytes);
}

uint64_t gca_pace_allowance(uint64_t cost_bytes, uint64_t live_bytes)
{
    uint64_t stock = gca_stock_allowance(cost_bytes, live_bytes);
    uint64_t balanced = square_root(cost_bytes) * square_root(PRICE_BYTES);

    return clamp(balanced, most(ALLOWANCE_FLOOR, stock), plus(stock, ALLOWANCE_BONUS));
}
