/* The order tables under which the barrier reports every store, or none. */
#include "heap/barrier.h"

/* Shifted by this, every offset into the arena is 0, so each order table needs one entry. */
#define ONE_ENTRY_SHIFT 63

void gca_barrier_report(struct gca_mutator *mutator, bool all)
{
    static const uint32_t orders[] = {0, 1};

    mutator->thread.logged = NULL;
    mutator->thread.shift = ONE_ENTRY_SHIFT;
    mutator->thread.source_order = &orders[all];
    mutator->thread.target_order = &orders[0];
}
