/*
 * Finalizers. Each registration is listed in its object's space, so a partial collection looks only
 * at those of the spaces it collects. It moves those of dead objects to the front of heap->ready.
 */
#pragma once

#include "heap/heap.h"

/* A collection that takes a list apart must put each of its entries on a list with this. */
static inline void gca_finalization_push(struct gca_finalization **list,
                                         struct gca_finalization *entry)
{
    entry->next = *list;
    entry->referrer = list;
    if (*list)
        (*list)->referrer = &entry->next;
    *list = entry;
}

/* Frees every registration and queued call, without running any. */
void gca_finalizers_close(struct gca_heap *heap);

/* Checks that each entry can be unlinked from its list, and that the counts are right. */
void gca_finalizers_check(const struct gca_heap *heap);
