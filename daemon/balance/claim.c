/* The bounds that docs/reference/security.md promises on a client that lies. */
#include "balance/claim.h"

#include "advice/local_limits.h"

#include <math.h>

#define CLAIM_MAX (UINT64_C(1) << 46)

/* What a process may want beyond its charge, so that a new one can start to grow. */
#define STARTING_BYTES (4 * MIB)

#define COST_MIN (64 * KIB)
#define IDLE_WEIGHT (1.0 / 8)

uint64_t claim_size(const struct gca_statistics *statistics)
{
    return least(statistics->heap_bytes, CLAIM_MAX);
}

void claim_assess(const struct gca_statistics *statistics, const struct claim_basis *basis,
                  bool idle, struct balance_heap *heap)
{
    /* A process's heaps divide its charge, so registering more of them gains nothing. */
    uint64_t size = claim_size(statistics);
    double part = (double)(size + 1) / (double)(basis->claimed_bytes + basis->heaps);
    uint64_t resident = scaled(basis->charged.resident_bytes, part);
    uint64_t swapped = scaled(basis->charged.swapped_bytes, part);
    uint64_t charge = plus(resident, swapped);
    uint64_t floor = least(least(statistics->floor_bytes, size), charge);

    heap->held_bytes = gca_resident_part(size, resident, swapped);
    /* A little more than the live data, or the heap could do nothing but collect. */
    heap->floor_bytes = plus(floor, floor / 16 + GCA_SHARE_MIN / basis->heaps);
    uint64_t extra = minus(statistics->wanted_bytes, statistics->live_bytes);
    heap->wanted_bytes = plus(floor, least(extra, plus(charge, STARTING_BYTES / basis->heaps)));

    /* The weights of all its heaps together are at most that of one heap costing half its charge.
     */
    double ceiling = (double)most(plus(basis->charged.resident_bytes, basis->charged.swapped_bytes),
                                  2 * COST_MIN) /
                     2;
    heap->weight = fmin(sqrt((double)most(statistics->cost_bytes, COST_MIN)), sqrt(ceiling) * part);
    if (idle)
        heap->weight *= IDLE_WEIGHT;
}
