/*
 * Keeps a libgc program's surplus within its loan.
 *
 * The surplus is what the process holds beyond stock libgc's baseline. It has three parts:
 *
 * - garbage and free blocks in the heap;
 * - holes in blocks that the survivors of a cycle longer than stock's have pinned;
 * - memory outside the heap that grew after stock would have collected, since garbage may own it.
 */
#pragma once

#include "policy/sizes.h"
#include "policy/stock.h"

/* Memory outside the heap. */
struct gca_outside {
    uint64_t bytes;         /* at the last measurement */
    uint64_t charged_bytes; /* the part of its growth that counts as surplus */
};

struct gca_surplus {
    bool bounded; /* this is a libgc program's heap; nothing below applies to any other */
    /* The heap has had a loan, or belongs to the libgc replacement. It is therefore no longer as
     * stock libgc would have left it. */
    bool diverged;
    struct gca_stock stock;
    uint64_t loan_bytes;
    uint64_t pool_bytes; /* what all heaps under its lowest limit may borrow together */

    uint64_t used_bytes;        /* as last seen */
    uint64_t allocated_bytes;   /* in this cycle, including what partial collections have freed */
    uint64_t measured_at_bytes; /* `allocated_bytes` when memory outside was last measured */
    uint64_t inherited_bytes;   /* this cycle's garbage that is shared with the parent process */
    uint64_t total_bytes;       /* allocated in earlier cycles */

    bool measured;                 /* this process has measured the memory outside the heap */
    struct gca_outside process;    /* its malloc and its mappings */
    struct gca_outside neighbours; /* the rest under the limit, such as tmpfs files and children */
    uint64_t lowest_bytes;         /* the minimum of `process.bytes` in this cycle */
    bool outside_near_limit;       /* the growth since that minimum is near what is available */
    bool scarce;                   /* little memory is available; see SCARCE_POOLS */
    uint64_t carried_bytes;        /* the part of `process.charged_bytes` from earlier cycles */
    uint64_t burst_bytes;          /* the most that one measurement has charged in this cycle */
    double outside_rate; /* bytes charged for each byte allocated; 0 while within the budget */

    uint64_t hole_bytes;   /* free space in occupied blocks, after the last collection */
    uint64_t pinned_bytes; /* the part of that which stock libgc would not have had */
};

/* What all heaps under a limit may borrow together, unless an operator says otherwise. */
static inline uint64_t gca_surplus_default_pool(uint64_t limit_bytes)
{
    return limit_bytes == UNLIMITED ? UNLIMITED : limit_bytes / SURPLUS_DIVISOR;
}

/* Marks the heap as a libgc program's, and replaces what is known about the program. */
void gca_surplus_set_facts(struct gca_surplus *surplus, const struct gca_stock_facts *facts);
void gca_surplus_lend(struct gca_surplus *surplus, uint64_t loan_bytes, uint64_t pool_bytes);
void gca_surplus_note_use(struct gca_surplus *surplus, uint64_t used_bytes);

/* Call after each measurement of memory. Of the first two sizes, only their changes matter. */
void gca_surplus_note_outside(struct gca_surplus *surplus, uint64_t process_bytes,
                              uint64_t neighbour_bytes, uint64_t available_bytes);

/* `is_explicit` says that the program, and not the advice, asked for the collection. */
void gca_surplus_collected(struct gca_surplus *surplus, const struct gca_sizes *after,
                           uint64_t before_bytes, bool is_explicit);
void gca_surplus_forked(struct gca_surplus *surplus);

/* Whether the loan is large enough to be of use. If not, the heap follows stock libgc's rule. */
bool gca_surplus_has_loan(const struct gca_surplus *surplus);

/* The sizes at which the heap has used up its loan. Each may be UNLIMITED. */
struct gca_surplus_bounds {
    uint64_t used_bytes;
    uint64_t dirty_bytes; /* occupied, or free and not released with MADV_FREE */
};

struct gca_surplus_bounds gca_surplus_bounds(const struct gca_surplus *surplus);

/* What may still be allocated before the memory outside the heap calls for a collection. */
uint64_t gca_surplus_outside_room(const struct gca_surplus *surplus);

/* How much that memory may grow between two measurements. */
uint64_t gca_surplus_outside_step(const struct gca_surplus *surplus);

/* Whether the loan would cover huge pages, which make untouched memory resident. */
bool gca_surplus_covers_huge_pages(const struct gca_surplus *surplus, uint64_t headroom_bytes);

/* Whether the heap must release free memory with MADV_FREE before it touches `fresh_bytes` more. */
bool gca_surplus_is_exceeded(const struct gca_surplus *surplus, const struct gca_sizes *sizes,
                             uint64_t fresh_bytes);

/* The surplus that the process holds now. */
uint64_t gca_surplus_held(const struct gca_surplus *surplus, const struct gca_sizes *sizes);

/* The loan that would let the heap have this headroom. */
uint64_t gca_surplus_wanted(const struct gca_surplus *surplus, const struct gca_sizes *sizes,
                            uint64_t headroom_bytes);

void gca_surplus_check(const struct gca_surplus *surplus);
