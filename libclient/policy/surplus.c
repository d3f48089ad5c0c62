/* Charges the parts of the surplus to the loan, and turns what is left into bounds on the heap. */
#include "policy/surplus.h"

static uint64_t live_bytes(const struct gca_surplus *surplus)
{
    return surplus->stock.cycles[0].live_bytes;
}

static uint64_t least_loan(const struct gca_surplus *surplus)
{
    return most(live_bytes(surplus) / SURPLUS_LEAST_DIVISOR, SURPLUS_OWN_BYTES);
}

static uint64_t net_loan(const struct gca_surplus *surplus)
{
    return minus(surplus->loan_bytes, SURPLUS_OWN_BYTES);
}

bool gca_surplus_has_loan(const struct gca_surplus *surplus)
{
    return net_loan(surplus) >= least_loan(surplus);
}

void gca_surplus_lend(struct gca_surplus *surplus, uint64_t loan_bytes, uint64_t pool_bytes)
{
    surplus->loan_bytes = loan_bytes;
    surplus->pool_bytes = pool_bytes;
    surplus->departed |= surplus->bounded && gca_surplus_has_loan(surplus);
}

void gca_surplus_note_use(struct gca_surplus *surplus, uint64_t used_bytes)
{
    surplus->allocated_bytes =
        plus(surplus->allocated_bytes, minus(used_bytes, surplus->used_bytes));
    surplus->used_bytes = used_bytes;
}

static uint64_t outside_charge(const struct gca_surplus *surplus)
{
    return plus(surplus->process.charged_bytes, surplus->neighbours.charged_bytes);
}

static uint64_t outside_budget(const struct gca_surplus *surplus)
{
    return most(net_loan(surplus), least_loan(surplus)) / SURPLUS_OUTSIDE_DIVISOR;
}

/* Returns the growth that is charged. Memory that is given back pays the charge off first. */
static uint64_t follow(struct gca_outside *outside, uint64_t bytes, double late_part)
{
    uint64_t grown = scaled(minus(bytes, outside->bytes), late_part);

    outside->charged_bytes =
        plus(minus(outside->charged_bytes, minus(outside->bytes, bytes)), grown);
    outside->bytes = bytes;
    return grown;
}

void gca_surplus_note_outside(struct gca_surplus *surplus, uint64_t process_bytes,
                              uint64_t neighbour_bytes, uint64_t available_bytes)
{
    uint64_t allocated = surplus->allocated_bytes, sure = gca_stock_sure_headroom(&surplus->stock);
    uint64_t since = minus(allocated, surplus->measured_bytes);
    /* Growth within stock's own headroom would have happened on stock too. */
    uint64_t late = least(since, minus(allocated, sure));
    double late_part =
        surplus->measured && surplus->departed && late ? (double)late / (double)since : 0;
    uint64_t grown = plus(follow(&surplus->process, process_bytes, late_part),
                          follow(&surplus->neighbours, neighbour_bytes, late_part));

    surplus->lowest_bytes =
        least(surplus->measured ? surplus->lowest_bytes : UNLIMITED, process_bytes);
    surplus->cramped = surplus->departed && surplus->stock.facts.observes_deaths &&
                       process_bytes - surplus->lowest_bytes >
                           most(available_bytes / CRAMPED_OUTSIDE_DIVISOR, SURPLUS_OWN_BYTES);
    surplus->scarce = available_bytes / SCARCE_POOLS < surplus->pool_bytes;
    surplus->measured = true;
    surplus->measured_bytes = allocated;
    surplus->carried_bytes = least(surplus->carried_bytes, surplus->process.charged_bytes);

    /* malloc keeps what finalizers free, so later cycles show no growth. The rate is remembered,
     * without the largest step, which may have been one lasting allocation. */
    surplus->burst_bytes = most(surplus->burst_bytes, grown);
    uint64_t fresh = minus(outside_charge(surplus) - surplus->carried_bytes, surplus->burst_bytes);
    double rate = (double)fresh / (double)most(minus(allocated, sure), 1);
    if (outside_charge(surplus) < outside_budget(surplus))
        surplus->outside_rate = 0;
    else if (grown && rate > surplus->outside_rate)
        surplus->outside_rate = rate;
}

uint64_t gca_surplus_outside_room(const struct gca_surplus *surplus)
{
    if (surplus->cramped)
        return 0;
    if (outside_charge(surplus) < outside_budget(surplus))
        return UNLIMITED;
    uint64_t afforded = surplus->outside_rate > 0
                            ? scaled(outside_budget(surplus), 1 / surplus->outside_rate)
                            : UNLIMITED;
    uint64_t cycle = least(plus(gca_stock_sure_headroom(&surplus->stock), afforded),
                           gca_stock_headroom(&surplus->stock) /
                               (surplus->scarce ? SCARCE_HEADROOM_DIVISOR : 1));

    return minus(plus(cycle, surplus->stock.facts.buffer_bytes), surplus->allocated_bytes);
}

uint64_t gca_surplus_outside_step(const struct gca_surplus *surplus)
{
    return surplus->departed ? outside_budget(surplus) / SURPLUS_OUTSIDE_STEPS : UNLIMITED;
}

/* With collection disabled, the program overshoots any point by up to its longest such stretch.
 * Stock may have collected just before that stretch, so only the rest of its headroom is sure. */
static uint64_t baseline_headroom(const struct gca_surplus *surplus)
{
    return minus(gca_stock_baseline_headroom(&surplus->stock), surplus->stock.facts.disabled_bytes);
}

/* The headroom that costs no surplus. */
static uint64_t free_headroom(const struct gca_surplus *surplus)
{
    const struct gca_stock *stock = &surplus->stock;

    if (gca_surplus_has_loan(surplus))
        return baseline_headroom(surplus);
    /* libgc itself goes on collecting early for finalizers, as it does on stock. */
    return most(stock->facts.replaced ? gca_stock_mean_headroom(stock) : gca_stock_headroom(stock),
                live_bytes(surplus) / SURPLUS_LEAST_DIVISOR);
}

static uint64_t overhead_divisor(const struct gca_surplus *surplus)
{
    return surplus->stock.facts.replaced ? SURPLUS_LAYOUT_DIVISOR : SURPLUS_TABLES_DIVISOR;
}

/* With what the loan pays for, after this much else has been charged to it. */
static uint64_t headroom(const struct gca_surplus *surplus, uint64_t charged_bytes)
{
    uint64_t loan = gca_surplus_has_loan(surplus) ? net_loan(surplus) : 0;
    uint64_t left = minus(loan, charged_bytes);
    uint64_t allowed = plus(free_headroom(surplus), left - left / overhead_divisor(surplus));

    return most(minus(allowed, loan ? surplus->stock.facts.straddle_bytes : 0),
                least(loan / SURPLUS_KEPT_DIVISOR,
                      gca_stock_headroom(&surplus->stock) / SURPLUS_KEPT_STOCK_DIVISOR));
}

struct gca_surplus_bounds gca_surplus_bounds(const struct gca_surplus *surplus)
{
    if (!surplus->departed)
        return (struct gca_surplus_bounds){UNLIMITED, UNLIMITED};

    uint64_t start = plus(plus(live_bytes(surplus), surplus->inherited_bytes),
                          surplus->stock.facts.buffer_bytes);
    uint64_t outside = outside_charge(surplus);

    return (struct gca_surplus_bounds){
        .used_bytes = plus(start, headroom(surplus, outside)),
        .dirty_bytes = plus(plus(start, surplus->hole_bytes),
                            headroom(surplus, plus(outside, surplus->pinned_bytes))),
    };
}

static uint64_t huge_page_cost(const struct gca_surplus *surplus, uint64_t headroom_bytes)
{
    return plus(plus(surplus->stock.facts.large_bytes, outside_charge(surplus)),
                plus(most(headroom_bytes, minus(surplus->used_bytes, live_bytes(surplus))),
                     SURPLUS_HUGE_ROUNDING));
}

bool gca_surplus_covers_huge_pages(const struct gca_surplus *surplus, uint64_t headroom_bytes)
{
    return !surplus->bounded || huge_page_cost(surplus, headroom_bytes) <= surplus->loan_bytes;
}

static uint64_t dirty_bytes(const struct gca_surplus *surplus, const struct gca_sizes *sizes)
{
    return most(minus(sizes->heap_bytes, surplus->stock.facts.lazy_bytes), sizes->occupied_bytes);
}

bool gca_surplus_is_exceeded(const struct gca_surplus *surplus, const struct gca_sizes *sizes,
                             uint64_t fresh_bytes)
{
    uint64_t dirty = dirty_bytes(surplus, sizes);

    return plus(dirty, fresh_bytes) > gca_surplus_bounds(surplus).dirty_bytes &&
           dirty >= plus(sizes->occupied_bytes, RELEASE_MIN);
}

static uint64_t excess_bytes(const struct gca_surplus *surplus, const struct gca_sizes *sizes)
{
    uint64_t stock_holes = surplus->hole_bytes - surplus->pinned_bytes;

    return minus(dirty_bytes(surplus, sizes),
                 plus(plus(live_bytes(surplus), stock_holes), free_headroom(surplus)));
}

uint64_t gca_surplus_held(const struct gca_surplus *surplus, const struct gca_sizes *sizes)
{
    return surplus->departed ? plus(excess_bytes(surplus, sizes), outside_charge(surplus)) : 0;
}

uint64_t gca_surplus_wanted(const struct gca_surplus *surplus, const struct gca_sizes *sizes,
                            uint64_t headroom_bytes)
{
    if (!surplus->bounded || !surplus->stock.facts.steerable)
        return 0;
    if (plus(surplus->total_bytes, surplus->allocated_bytes) < SURPLUS_FIRST_LOAN / 2)
        return SURPLUS_FIRST_LOAN;

    /* Enough to have the headroom, or to keep free blocks that are resident already. */
    uint64_t heap = most(plus(minus(headroom_bytes, baseline_headroom(surplus)),
                              plus(surplus->pinned_bytes, surplus->stock.facts.straddle_bytes)),
                         surplus->departed ? excess_bytes(surplus, sizes) : 0);
    heap = most(heap, most(HEADROOM_FLOOR, least_loan(surplus)));
    /* Growth outside the heap in this cycle adds nothing, so that it leads to a collection. */
    uint64_t wanted =
        plus(plus(heap, heap / (overhead_divisor(surplus) - 1)),
             plus(scaled(surplus->carried_bytes, SURPLUS_OUTSIDE_DIVISOR), 2 * SURPLUS_OWN_BYTES));
    /* Twice the cost of huge pages, which rises before the next loan is made. */
    uint64_t huge = scaled(huge_page_cost(surplus, headroom_bytes), 2);

    return huge <= surplus->pool_bytes ? most(wanted, huge) : wanted;
}

static void begin_cycle(struct gca_surplus *surplus)
{
    surplus->total_bytes = plus(surplus->total_bytes, surplus->allocated_bytes);
    surplus->allocated_bytes = surplus->measured_bytes = 0;
    surplus->lowest_bytes = surplus->process.bytes;
    surplus->cramped = false;
    surplus->burst_bytes = 0;
    /* Only the process's own allocators keep memory that has been freed. */
    surplus->neighbours.charged_bytes = 0;
    if (!surplus->stock.facts.observes_deaths)
        surplus->process.charged_bytes = 0;
    surplus->carried_bytes = surplus->process.charged_bytes;
}

void gca_surplus_collected(struct gca_surplus *surplus, const struct gca_sizes *after,
                           uint64_t before_bytes, bool asked)
{
    uint64_t holes = after->occupied_bytes - after->used_bytes;
    uint64_t deferred =
        minus(before_bytes, plus(live_bytes(surplus), gca_stock_headroom(&surplus->stock)));
    uint64_t scattered = surplus->departed ? least(minus(holes, surplus->hole_bytes), deferred) : 0;

    surplus->pinned_bytes = least(plus(surplus->pinned_bytes, scattered),
                                  least(holes, most(surplus->pinned_bytes, surplus->loan_bytes)));
    surplus->hole_bytes = holes;

    gca_surplus_note_use(surplus, before_bytes);
    gca_stock_collected(&surplus->stock, surplus->allocated_bytes, after->used_bytes, asked);
    begin_cycle(surplus);
    surplus->used_bytes = after->used_bytes;
    surplus->inherited_bytes = 0;
}

/* Garbage from before the fork costs the child nothing, whereas a collection copies the pages that
 * it writes to. So the child's cycle starts at the fork. */
void gca_surplus_forked(struct gca_surplus *surplus)
{
    begin_cycle(surplus);
    surplus->inherited_bytes = minus(surplus->used_bytes, live_bytes(surplus));
    surplus->loan_bytes = 0;
    surplus->measured = false;
}
