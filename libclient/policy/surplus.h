/*
 * Keeps a libgc program's surplus within its loan. A pure function of its inputs.
 *
 * The surplus is what the process holds beyond stock libgc's baseline. It has three parts:
 * garbage and free blocks in the heap; holes in blocks that survivors of long cycles have pinned;
 * and memory outside the heap that grew while stock would already have collected, since garbage
 * may own it.
 */
#pragma once

#include "policy/sizes.h"
#include "policy/stock.h"

/* Memory outside the heap, and the part of it that counts as surplus. */
struct gca_outside {
    uint64_t bytes, charged_bytes;
};

struct gca_surplus {
    bool bounded;  /* the heap stands for one of stock libgc's; nothing here applies otherwise */
    bool departed; /* it has had a loan, or is our own, so it is not as stock would have left it */
    struct gca_stock stock;
    uint64_t loan_bytes;
    uint64_t pool_bytes; /* what all heaps under its lowest limit may borrow together */

    uint64_t used_bytes;      /* as last seen */
    uint64_t allocated_bytes; /* in this cycle, with what partial collections have freed */
    uint64_t measured_bytes;  /* that figure when the memory outside was last measured */
    uint64_t inherited_bytes; /* of this cycle's garbage: shared with the parent process */
    uint64_t total_bytes;     /* allocated in earlier cycles */

    bool measured;
    struct gca_outside process;    /* malloc and mappings */
    struct gca_outside neighbours; /* the rest under the limit, such as tmpfs files and children */
    uint64_t lowest_bytes;         /* the least that the process had outside in this cycle */
    bool cramped;                  /* its growth since then is near what is left under the limit */
    bool scarce;                   /* little is left there */
    uint64_t carried_bytes;        /* of the process's charge: from earlier cycles */
    uint64_t burst_bytes;          /* the most that was charged at once in this cycle */
    double outside_rate;           /* bytes outside for each one allocated, while that is limited */
    uint64_t hole_bytes, pinned_bytes; /* after the last collection; the second is a part */
};

/* What all heaps under a limit may borrow together, unless an operator says otherwise. */
static inline uint64_t gca_surplus_default_pool(uint64_t limit_bytes)
{
    return limit_bytes == UNLIMITED ? UNLIMITED : limit_bytes / SURPLUS_DIVISOR;
}

void gca_surplus_lend(struct gca_surplus *surplus, uint64_t loan_bytes, uint64_t pool_bytes);
void gca_surplus_note_use(struct gca_surplus *surplus, uint64_t used_bytes);
void gca_surplus_note_outside(struct gca_surplus *surplus, uint64_t process_bytes,
                              uint64_t neighbour_bytes, uint64_t available_bytes);
/* `asked` says that the collection was the program's own. */
void gca_surplus_collected(struct gca_surplus *surplus, const struct gca_sizes *after,
                           uint64_t before_bytes, bool asked);
void gca_surplus_forked(struct gca_surplus *surplus);

/* Whether the loan is large enough to be of use. If not, the heap follows stock libgc's rule. */
bool gca_surplus_has_loan(const struct gca_surplus *surplus);

/* Bounds on the heap's sizes; each may be UNLIMITED. */
struct gca_surplus_bounds {
    uint64_t used_bytes;
    uint64_t dirty_bytes; /* occupied, or free and not given up lazily */
};

struct gca_surplus_bounds gca_surplus_bounds(const struct gca_surplus *surplus);

/* What may still be allocated before the memory outside the heap calls for a collection. */
uint64_t gca_surplus_outside_room(const struct gca_surplus *surplus);

/* How much that memory may grow unmeasured. */
uint64_t gca_surplus_outside_step(const struct gca_surplus *surplus);

/* Whether the loan would cover huge pages, which make every untouched page resident. */
bool gca_surplus_covers_huge_pages(const struct gca_surplus *surplus, uint64_t headroom_bytes);

/* Whether free memory must be given up lazily, before `fresh_bytes` more become resident. */
bool gca_surplus_is_exceeded(const struct gca_surplus *surplus, const struct gca_sizes *sizes,
                             uint64_t fresh_bytes);

uint64_t gca_surplus_held(const struct gca_surplus *surplus, const struct gca_sizes *sizes);

/* The loan that would let the heap have this headroom. */
uint64_t gca_surplus_wanted(const struct gca_surplus *surplus, const struct gca_sizes *sizes,
                            uint64_t headroom_bytes);
