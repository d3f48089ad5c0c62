/* Collects for the sake of the memory that objects own outside the heap. */
#pragma once

#include "heap/heap.h"

void gca_collect_for_external(struct gca_mutator *mutator);

/* The allocator's slow path calls this first, without the lock. It is a safepoint. */
static inline void gca_collect_if_external_is_due(struct gca_mutator *mutator)
{
    if (__atomic_load_n(&mutator->heap->external.due, __ATOMIC_RELAXED))
        gca_collect_for_external(mutator);
}
