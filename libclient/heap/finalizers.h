/*
 * Finalizers. Each registration is listed in its object's space, so a partial collection looks only
 * at those of the spaces it collects. It moves those of dead objects to heap->ready.
 */
#pragma once

#include "heap/heap.h"

static inline void gca_finalization_push(struct gca_finalization **list,
                                         struct gca_finalization *entry)
{
    entry->next = *list;
    *list = entry;
}

/* Frees a list without running its finalizers. */
void gca_finalizations_free(struct gca_finalization *list);
