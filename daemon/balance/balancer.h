/*
 * Splits memory between heaps under nested limits. A pure function.
 *
 * Memory is handed out in rounds: first every heap's floor, then what it was promised, then what it
 * wants, then whatever is left. Within a round it rises like water, in proportion to the heaps'
 * weights, until a heap has what it asks or a limit above it is full. Weights are sqrt(L·g/s), the
 * square-root rule.
 */
#pragma once

#include "system/base.h"

struct balance_heap {
    size_t level;            /* the innermost one above it */
    uint64_t floor_bytes;    /* what it cannot work without */
    uint64_t wanted_bytes;   /* beyond this, more does not pay */
    uint64_t held_bytes;     /* resident now */
    double weight;           /* above 0 */
    uint64_t promised_bytes; /* by the operator */

    uint64_t share_bytes; /* the result */

    /* The balancer's own. */
    struct balance_heap *next;
    uint64_t asked_bytes;
    double pull;
};

/* Level 0 is the root; every other level's parent comes before it. */
struct balance_level {
    size_t parent;
    uint64_t capacity_bytes; /* for all the heaps below it together; may be UNLIMITED */

    /* The balancer's own: the heaps below, as a stretch of one list. */
    struct balance_heap *first, *last;
};

/*
 * Afterwards, under each level, the shares add up to at most its capacity. So does the growth that
 * they allow added to what is held now, unless that alone is over: no heap is promised memory that
 * another has yet to give back.
 */
void balance(struct balance_level *levels, size_t level_count, struct balance_heap *heaps,
             size_t heap_count);
