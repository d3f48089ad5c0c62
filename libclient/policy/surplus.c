/* Charges the parts of the surplus to the loan, and turns what is left into bounds on the heap. */
#include "policy/surplus.h"

#include "system/check.h"

static uint64_t live_bytes(const struct gca_surplus *surplus)
{
    return surplus->stock.cycles[0].live_bytes;
}

static uint64_t min_loan(const struct gca_surplus *surplus)
{
    return max_u64(live_bytes(surplus) / SURPLUS_MIN_LOAN_DIVISOR, SURPLUS_OWN_BYTES);
}

static uint64_t net_loan(const struct gca_surplus *surplus)
{
    return sat_sub(surplus->loan_bytes, SURPLUS_OWN_BYTES);
}

bool gca_surplus_has_loan(const struct gca_surplus *surplus)
{
    return net_loan(surplus) >= min_loan(surplus);
}

void gca_surplus_set_facts(struct gca_surplus *surplus, const struct gca_stock_facts *facts)
{
    surplus->bounded = true;
    surplus->diverged |= facts->replaced;
    surplus->stock.facts = *facts;
}

void gca_surplus_lend(struct gca_surplus *surplus, uint64_t loan_bytes, uint64_t pool_bytes)
{
    surplus->loan_bytes = loan_bytes;
    surplus->pool_bytes = pool_bytes;
    surplus->diverged |= surplus->bounded && gca_surplus_has_loan(surplus);
}

void gca_surplus_note_use(struct gca_surplus *surplus, uint64_t used_bytes)
{
    surplus->allocated_bytes =
        sat_add(surplus->allocated_bytes, sat_sub(used_bytes, surplus->used_bytes));
    surplus->used_bytes = used_bytes;
}

static uint64_t outside_charge(const struct gca_surplus *surplus)
{
    return sat_add(surplus->process.charged_bytes, surplus->neighbours.charged_bytes);
}

static uint64_t outside_budget(const struct gca_surplus *surplus)
{
    return max_u64(net_loan(surplus), min_loan(surplus)) / SURPLUS_OUTSIDE_DIVISOR;
}

/* Charges `late_fraction` of any growth, and returns that amount. If the memory has shrunk instead,
 * the charge falls by all of the difference. */
static uint64_t update_charge(struct gca_outside *outside, uint64_t bytes, double late_fraction)
{
    uint64_t grown = sat_scale(sat_sub(bytes, outside->bytes), late_fraction);

    outside->charged_bytes =
        sat_add(sat_sub(outside->charged_bytes, sat_sub(outside->bytes, bytes)), grown);
    outside->bytes = bytes;
    return grown;
}

void gca_surplus_note_outside(struct gca_surplus *surplus, uint64_t process_bytes,
                              uint64_t neighbour_bytes, uint64_t available_bytes)
{
    uint64_t allocated = surplus->allocated_bytes, sure = gca_stock_sure_headroom(&surplus->stock);
    uint64_t since = sat_sub(allocated, surplus->measured_at_bytes);
    /* Only growth that comes late, after stock libgc may have collected, is charged. We assume that
     * the growth was spread evenly over what was allocated since the last measurement. */
    uint64_t late = min_u64(since, sat_sub(allocated, sure));
    double late_fraction =
        surplus->measured && surplus->diverged && late ? (double)late / (double)since : 0;
    uint64_t grown = sat_add(update_charge(&surplus->process, process_bytes, late_fraction),
                             update_charge(&surplus->neighbours, neighbour_bytes, late_fraction));

    surplus->lowest_bytes =
        min_u64(surplus->measured ? surplus->lowest_bytes : UNLIMITED, process_bytes);
    surplus->outside_near_limit =
        surplus->diverged && surplus->stock.facts.observes_deaths &&
        process_bytes - surplus->lowest_bytes >
            max_u64(available_bytes / OUTSIDE_NEAR_LIMIT_DIVISOR, SURPLUS_OWN_BYTES);
    surplus->scarce = available_bytes / SCARCE_POOLS < surplus->pool_bytes;
    surplus->measured = true;
    surplus->measured_at_bytes = allocated;
    surplus->carried_bytes = min_u64(surplus->carried_bytes, surplus->process.charged_bytes);

    /* malloc keeps what finalizers free, so later cycles reuse that memory and show no growth. We
     * therefore remember the highest rate of growth. It leaves out the largest step, which may have
     * been one long-lived allocation. */
    surplus->burst_bytes = max_u64(surplus->burst_bytes, grown);
    uint64_t fresh =
        sat_sub(outside_charge(surplus) - surplus->carried_bytes, surplus->burst_bytes);
    double rate = (double)fresh / (double)max_u64(sat_sub(allocated, sure), 1);
    if (outside_charge(surplus) < outside_budget(surplus))
        surplus->outside_rate = 0;
    else if (grown && rate > surplus->outside_rate)
        surplus->outside_rate = rate;
}

uint64_t gca_surplus_outside_room(const struct gca_surplus *surplus)
{
    if (surplus->outside_near_limit)
        return 0;
    if (outside_charge(surplus) < outside_budget(surplus))
        return UNLIMITED;
    /* Over the budget, a cycle ends when growth at the remembered rate would use the budget up, and
     * no later than stock libgc's would. */
    uint64_t afforded = surplus->outside_rate > 0
                            ? sat_scale(outside_budget(surplus), 1 / surplus->outside_rate)
                            : UNLIMITED;
    uint64_t cycle = min_u64(sat_add(gca_stock_sure_headroom(&surplus->stock), afforded),
                             gca_stock_headroom(&surplus->stock) /
                                 (surplus->scarce ? SCARCE_HEADROOM_DIVISOR : 1));

    return sat_sub(sat_add(cycle, surplus->stock.facts.buffer_bytes), surplus->allocated_bytes);
}

uint64_t gca_surplus_outside_step(const struct gca_surplus *surplus)
{
    return surplus->diverged ? outside_budget(surplus) / SURPLUS_OUTSIDE_STEPS : UNLIMITED;
}

/* A program that disables collection for up to G bytes at a time can overshoot any planned
 * collection by G. Stock libgc may have collected just before such a stretch, so G is subtracted.
 */
static uint64_t baseline_headroom(const struct gca_surplus *surplus)
{
    return sat_sub(gca_stock_baseline_headroom(&surplus->stock),
                   surplus->stock.facts.disabled_bytes);
}

/* The headroom that costs no surplus. */
static uint64_t uncharged_headroom(const struct gca_surplus *surplus)
{
    const struct gca_stock *stock = &surplus->stock;

    if (gca_surplus_has_loan(surplus))
        return baseline_headroom(surplus);
    /* libgc itself still collects early for finalizers, so it can have the rule's whole headroom.
     * The replacement does not, so it gets the mean. */
    return max_u64(stock->facts.replaced ? gca_stock_mean_headroom(stock)
                                         : gca_stock_headroom(stock),
                   live_bytes(surplus) / SURPLUS_MIN_LOAN_DIVISOR);
}

static uint64_t overhead_divisor(const struct gca_surplus *surplus)
{
    return surplus->stock.facts.replaced ? SURPLUS_LAYOUT_DIVISOR : SURPLUS_TABLES_DIVISOR;
}

/* The uncharged headroom, plus what is left of the loan after `charged_bytes` and the overhead. */
static uint64_t allowed_headroom(const struct gca_surplus *surplus, uint64_t charged_bytes)
{
    uint64_t loan = gca_surplus_has_loan(surplus) ? net_loan(surplus) : 0;
    uint64_t left = sat_sub(loan, charged_bytes);
    uint64_t allowed =
        sat_add(uncharged_headroom(surplus), left - left / overhead_divisor(surplus));

    return max_u64(sat_sub(allowed, loan ? surplus->stock.facts.straddle_bytes : 0),
                   min_u64(loan / SURPLUS_KEPT_DIVISOR,
                           gca_stock_headroom(&surplus->stock) / SURPLUS_KEPT_STOCK_DIVISOR));
}

struct gca_surplus_bounds gca_surplus_bounds(const struct gca_surplus *surplus)
{
    if (!surplus->diverged)
        return (struct gca_surplus_bounds){UNLIMITED, UNLIMITED};

    uint64_t start = sat_add(sat_add(live_bytes(surplus), surplus->inherited_bytes),
                             surplus->stock.facts.buffer_bytes);
    uint64_t outside = outside_charge(surplus);

    return (struct gca_surplus_bounds){
        .used_bytes = sat_add(start, allowed_headroom(surplus, outside)),
        .dirty_bytes = sat_add(sat_add(start, surplus->hole_bytes),
                               allowed_headroom(surplus, sat_add(outside, surplus->pinned_bytes))),
    };
}

/* With huge pages, the untouched parts of large objects and the whole headroom become resident. */
static uint64_t huge_page_cost(const struct gca_surplus *surplus, uint64_t headroom_bytes)
{
    return sat_add(
        sat_add(surplus->stock.facts.large_bytes, outside_charge(surplus)),
        sat_add(max_u64(headroom_bytes, sat_sub(surplus->used_bytes, live_bytes(surplus))),
                SURPLUS_HUGE_ROUNDING));
}

bool gca_surplus_covers_huge_pages(const struct gca_surplus *surplus, uint64_t headroom_bytes)
{
    return !surplus->bounded || huge_page_cost(surplus, headroom_bytes) <= surplus->loan_bytes;
}

static uint64_t dirty_bytes(const struct gca_surplus *surplus, const struct gca_sizes *sizes)
{
    return max_u64(sat_sub(sizes->heap_bytes, surplus->stock.facts.lazy_bytes),
                   sizes->occupied_bytes);
}

bool gca_surplus_is_exceeded(const struct gca_surplus *surplus, const struct gca_sizes *sizes,
                             uint64_t fresh_bytes)
{
    uint64_t dirty = dirty_bytes(surplus, sizes);

    return sat_add(dirty, fresh_bytes) > gca_surplus_bounds(surplus).dirty_bytes &&
           dirty >= sat_add(sizes->occupied_bytes, RELEASE_MIN);
}

/* The part of the surplus that is in the heap. */
static uint64_t excess_bytes(const struct gca_surplus *surplus, const struct gca_sizes *sizes)
{
    uint64_t stock_holes = surplus->hole_bytes - surplus->pinned_bytes;

    return sat_sub(dirty_bytes(surplus, sizes),
                   sat_add(sat_add(live_bytes(surplus), stock_holes), uncharged_headroom(surplus)));
}

uint64_t gca_surplus_held(const struct gca_surplus *surplus, const struct gca_sizes *sizes)
{
    return surplus->diverged ? sat_add(excess_bytes(surplus, sizes), outside_charge(surplus)) : 0;
}

uint64_t gca_surplus_wanted(const struct gca_surplus *surplus, const struct gca_sizes *sizes,
                            uint64_t headroom_bytes)
{
    if (!surplus->bounded || !surplus->stock.facts.steerable)
        return 0;
    if (sat_add(surplus->total_bytes, surplus->allocated_bytes) <
        SURPLUS_FIRST_LOAN / SURPLUS_FIRST_LOAN_USED_DIVISOR)
        return SURPLUS_FIRST_LOAN;

    /* Enough to have the headroom, or to keep free blocks that are resident already. */
    uint64_t heap =
        max_u64(sat_add(sat_sub(headroom_bytes, baseline_headroom(surplus)),
                        sat_add(surplus->pinned_bytes, surplus->stock.facts.straddle_bytes)),
                surplus->diverged ? excess_bytes(surplus, sizes) : 0);
    heap = max_u64(heap, max_u64(HEADROOM_FLOOR, min_loan(surplus)));
    /* Of the memory outside the heap, only the charge from earlier cycles raises the request.
     * Growth in this cycle must lead to a collection, and not to a larger loan. */
    uint64_t wanted = sat_add(sat_add(heap, heap / (overhead_divisor(surplus) - 1)),
                              sat_add(sat_scale(surplus->carried_bytes, SURPLUS_OUTSIDE_DIVISOR),
                                      SURPLUS_REQUEST_FACTOR * SURPLUS_OWN_BYTES));
    uint64_t huge = sat_scale(huge_page_cost(surplus, headroom_bytes), SURPLUS_REQUEST_FACTOR);

    return huge <= surplus->pool_bytes ? max_u64(wanted, huge) : wanted;
}

static void begin_cycle(struct gca_surplus *surplus)
{
    surplus->total_bytes = sat_add(surplus->total_bytes, surplus->allocated_bytes);
    surplus->allocated_bytes = surplus->measured_at_bytes = 0;
    surplus->lowest_bytes = surplus->process.bytes;
    surplus->outside_near_limit = false;
    surplus->burst_bytes = 0;
    /* A charge outlasts its cycle only where malloc may have kept what garbage owned: in this
     * process, and only if the program can free memory when an object dies. */
    surplus->neighbours.charged_bytes = 0;
    if (!surplus->stock.facts.observes_deaths)
        surplus->process.charged_bytes = 0;
    surplus->carried_bytes = surplus->process.charged_bytes;
}

void gca_surplus_collected(struct gca_surplus *surplus, const struct gca_sizes *after,
                           uint64_t before_bytes, bool is_explicit)
{
    /* New holes are charged up to the amount by which this cycle ran longer than stock's. */
    uint64_t holes = after->occupied_bytes - after->used_bytes;
    uint64_t overrun =
        sat_sub(before_bytes, sat_add(live_bytes(surplus), gca_stock_headroom(&surplus->stock)));
    uint64_t newly_pinned =
        surplus->diverged ? min_u64(sat_sub(holes, surplus->hole_bytes), overrun) : 0;

    surplus->pinned_bytes =
        min_u64(sat_add(surplus->pinned_bytes, newly_pinned),
                min_u64(holes, max_u64(surplus->pinned_bytes, surplus->loan_bytes)));
    surplus->hole_bytes = holes;

    gca_surplus_note_use(surplus, before_bytes);
    gca_stock_collected(&surplus->stock, surplus->allocated_bytes, after->used_bytes, is_explicit);
    begin_cycle(surplus);
    surplus->used_bytes = after->used_bytes;
    surplus->inherited_bytes = 0;
}

/* Garbage from before the fork costs the child nothing, whereas a collection copies the pages that
 * it writes to. So the child's cycle starts at the fork. */
void gca_surplus_forked(struct gca_surplus *surplus)
{
    begin_cycle(surplus);
    surplus->inherited_bytes = sat_sub(surplus->used_bytes, live_bytes(surplus));
    surplus->loan_bytes = 0;
    surplus->measured = false;
}

void gca_surplus_check(const struct gca_surplus *surplus)
{
    struct gca_surplus_bounds bounds = gca_surplus_bounds(surplus);

    GCA_CHECK(surplus->bounded || !surplus->diverged);
    GCA_CHECK(surplus->loan_bytes <= surplus->pool_bytes);
    GCA_CHECK(surplus->pinned_bytes <= surplus->hole_bytes);
    GCA_CHECK(surplus->carried_bytes <= surplus->process.charged_bytes);
    GCA_CHECK(surplus->lowest_bytes <= surplus->process.bytes);
    GCA_CHECK(surplus->measured_at_bytes <= surplus->allocated_bytes);
    GCA_CHECK(surplus->stock.baseline_bytes >= live_bytes(surplus));
    /* A heap that is still as stock libgc left it has nothing charged to it. */
    GCA_CHECK(surplus->diverged || (outside_charge(surplus) == 0 && surplus->pinned_bytes == 0));
    /* However much is charged to the loan, the heap can allocate before it collects again. */
    GCA_CHECK(bounds.used_bytes >= sat_add(live_bytes(surplus), 1));
    GCA_CHECK(bounds.dirty_bytes >= sat_add(sat_add(live_bytes(surplus), surplus->hole_bytes), 1));
}
