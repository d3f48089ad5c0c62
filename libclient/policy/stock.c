/* Stock libgc's rule, and the baseline that follows from it. */
#include "policy/stock.h"

#include <string.h>

static uint64_t preexpanded_headroom(const struct gca_stock *stock)
{
    uint64_t preexpanded = stock->facts.preexpanded_bytes;

    return preexpanded > stock->unmapped_bytes ? sat_sub(preexpanded, stock->cycles[0].live_bytes)
                                               : 0;
}

uint64_t gca_stock_rule_headroom(const struct gca_stock_facts *facts)
{
    uint64_t scanned =
        sat_add(sat_scale(facts->pointer_bytes, STOCK_POINTER_WEIGHT),
                sat_add(facts->atomic_bytes / STOCK_ATOMIC_DIVISOR, facts->root_bytes));
    uint64_t headroom = max_u64(scanned / max_u64(facts->divisor, 1), facts->min_bytes);
    uint64_t kept = sat_sub(facts->allocated_bytes, facts->freed_bytes);

    /* If the program frees more than 7/8 of what it allocates, libgc collects once allocated/8
     * reaches h. By then the heap has grown by only 8·h·kept/allocated. */
    if (kept < facts->allocated_bytes / STOCK_COUNTED_DIVISOR)
        headroom = sat_scale(headroom,
                             STOCK_COUNTED_DIVISOR * (double)kept / (double)facts->allocated_bytes);
    return max_u64(headroom, STOCK_GROWTH_MIN);
}

uint64_t gca_stock_sure_headroom(const struct gca_stock *stock)
{
    uint64_t slack = max_u64(stock->cycles[0].live_bytes / STOCK_SLACK_DIVISOR, STOCK_GROWTH_MIN);

    return min_u64(gca_stock_rule_headroom(&stock->facts),
                   stock->facts.collects_when_full ? slack : UNLIMITED);
}

uint64_t gca_stock_headroom(const struct gca_stock *stock)
{
    return max_u64(gca_stock_rule_headroom(&stock->facts), preexpanded_headroom(stock));
}

static uint64_t growth_bytes(const struct gca_stock *stock, uint64_t live_bytes)
{
    return clamp(live_bytes / max_u64(stock->facts.divisor, 1), STOCK_GROWTH_MIN, STOCK_GROWTH_MAX);
}

uint64_t gca_stock_mean_headroom(const struct gca_stock *stock)
{
    uint64_t slack = growth_bytes(stock, stock->cycles[0].live_bytes) / STOCK_MEAN_SLACK_DIVISOR;

    if (!stock->facts.collects_when_full)
        return gca_stock_headroom(stock);
    return max_u64(clamp(slack, gca_stock_sure_headroom(stock), gca_stock_headroom(stock)),
                   preexpanded_headroom(stock));
}

/* The longest cycle that stock libgc is sure to have had while it allocated W bytes, if its rule
 * allows one that long: W/2. A libgc that grows by g only once in each cycle allocates g·k(k+1)/2
 * in k cycles, so its longest cycle is only sure to reach sqrt(2·g·W) - g. */
static uint64_t longest_cycle(const struct gca_stock *stock, uint64_t live_bytes,
                              uint64_t allocated_bytes)
{
    uint64_t growth = growth_bytes(stock, live_bytes);
    uint64_t reached = sat_sub(square_root(2 * growth) * square_root(allocated_bytes), growth);

    return min_u64(allocated_bytes / 2, stock->facts.grows_once ? reached : UNLIMITED);
}

/* The maximum of m + min(h, W/2) over the stretches from each remembered collection until now. */
static uint64_t find_baseline(const struct gca_stock *stock)
{
    uint64_t live = UNLIMITED, headroom = UNLIMITED, allocated = 0, baseline = 0;

    for (const struct gca_stock_cycle *cycle = stock->cycles; cycle < stock->cycles + STOCK_CYCLES;
         cycle++) {
        live = min_u64(live, cycle->live_bytes);
        headroom = min_u64(headroom, cycle->headroom_bytes);
        baseline = max_u64(baseline,
                           sat_add(live, min_u64(headroom, longest_cycle(stock, live, allocated))));
        allocated = sat_add(allocated, cycle->allocated_bytes);
    }
    return baseline;
}

uint64_t gca_stock_baseline_headroom(const struct gca_stock *stock)
{
    uint64_t proved = sat_sub(stock->baseline_bytes, stock->cycles[0].live_bytes);

    return max_u64(min_u64(proved, gca_stock_sure_headroom(stock)), preexpanded_headroom(stock));
}

void gca_stock_collected(struct gca_stock *stock, uint64_t allocated_bytes, uint64_t live_bytes,
                         bool is_explicit)
{
    memmove(stock->cycles + 1, stock->cycles, sizeof(stock->cycles) - sizeof(stock->cycles[0]));
    stock->cycles[0].allocated_bytes = allocated_bytes;
    stock->cycles[0].live_bytes = live_bytes;
    stock->since_explicit_bytes = sat_add(stock->since_explicit_bytes, allocated_bytes);
    stock->cycles[0].headroom_bytes = min_u64(
        gca_stock_sure_headroom(stock), is_explicit ? stock->since_explicit_bytes : UNLIMITED);
    stock->baseline_bytes = find_baseline(stock);
    if (is_explicit) {
        stock->since_explicit_bytes = 0;
        stock->unmapped_bytes = stock->facts.preexpanded_bytes;
    }
}
