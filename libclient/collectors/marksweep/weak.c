/*
 * Ephemerons and finalizers behind heap.h. An ephemeron whose key is unmarked waits on a list. At
 * the end of the trace the list is indexed by key, so that a chain of them takes linear time.
 */
#include "collectors/marksweep/state.h"

#include <stdlib.h>

#define WAITING 1U /* in an ephemeron's link */
#define FEW_BUCKETS 64

struct gca_weak_index {
    struct gca_marksweep *gc;
    struct gca_ephemeron **buckets;
    size_t count; /* a power of two */
    struct gca_ephemeron *ready;
};

static bool key_is_unmarked(const struct gca_marksweep *gc, const struct gca_ephemeron *ephemeron)
{
    return gca_arena_holds(gc->arena, ephemeron->key) && gca_is_unmarked(gc, ephemeron->key);
}

static struct gca_ephemeron **bucket_of(const struct gca_weak_index *index, const char *cell)
{
    return &index->buckets[(uintptr_t)cell * UINT64_C(0x9e3779b97f4a7c15) >> 32 &
                           (index->count - 1)];
}

static void push(struct gca_ephemeron **list, struct gca_ephemeron *ephemeron)
{
    ephemeron->next_pending = __atomic_exchange_n(list, ephemeron, __ATOMIC_RELAXED);
}

static struct gca_ephemeron *pop(struct gca_ephemeron **list)
{
    struct gca_ephemeron *ephemeron = *list;

    if (ephemeron) {
        *list = ephemeron->next_pending;
        ephemeron->next_pending = NULL;
        ephemeron->link = 0;
    }
    return ephemeron;
}

bool gca_weak_wait(struct gca_marksweep *gc, struct gca_ephemeron *ephemeron)
{
    const struct gca_weak_index *index = gc->marking.index;

    if (!key_is_unmarked(gc, ephemeron))
        return false;
    if (__atomic_exchange_n(&ephemeron->link, WAITING, __ATOMIC_RELAXED) != WAITING)
        push(index ? bucket_of(index, gca_cell_at(gc, ephemeron->key).start) : &gc->marking.waiting,
             ephemeron);
    return true;
}

void gca_weak_reached(struct gca_weak_index *index, const char *cell)
{
    for (struct gca_ephemeron **link = bucket_of(index, cell); *link;)
        if (gca_cell_at(index->gc, (*link)->key).start == cell)
            push(&index->ready, pop(link));
        else
            link = &(*link)->next_pending;
}

void gca_weak_forget(struct gca_marksweep *gc)
{
    while (pop(&gc->marking.waiting))
        continue;
}

/* Those that are only found later share the buckets, so the index is made again as they pile up. */
static bool trace_through_ephemerons(struct gca_marksweep *gc, size_t count)
{
    struct gca_marking *marking = &gc->marking;
    struct gca_ephemeron *few[FEW_BUCKETS] = {0}, **many = calloc(count, sizeof(void *));
    struct gca_weak_index index = {gc, many ? many : few, many ? count : FEW_BUCKETS};
    uint64_t patience_bytes = marking->marker->scanned_bytes + count * 128;
    struct gca_ephemeron *ephemeron;
    bool done = false;

    marking->index = &index;
    while ((ephemeron = pop(&marking->waiting)))
        if (!gca_weak_wait(gc, ephemeron))
            push(&index.ready, ephemeron);
    while (!done && marking->marker->scanned_bytes < patience_bytes) {
        while ((ephemeron = pop(&index.ready)))
            gca_mark_pointer(marking->marker, ephemeron->value);
        done = gca_mark_drain(marking->marker, count * 16) && !index.ready;
    }
    marking->index = NULL;
    marking->waiting = index.ready;
    for (size_t i = 0; i < index.count; i++)
        while ((ephemeron = pop(&index.buckets[i])))
            if (done)
                ephemeron->key = ephemeron->value = NULL;
            else
                gca_weak_wait(gc, ephemeron);
    free(many);
    return done;
}

static void settle_ephemerons(struct gca_marksweep *gc)
{
    size_t count = FEW_BUCKETS, waiting = 0;

    gca_mark_drain(gc->marking.marker, UNLIMITED);
    for (const struct gca_ephemeron *one = gc->marking.waiting; one; one = one->next_pending)
        if (++waiting > count)
            count *= 2;
    while (waiting && !trace_through_ephemerons(gc, count))
        count *= 2;
}

static void sort_out(struct gca_marksweep *gc, struct gca_finalization *list)
{
    for (struct gca_finalization *entry; (entry = list);) {
        bool dead = gca_is_unmarked(gc, entry->object);
        struct gca_finalization **to = dead ? &gc->heap->ready : &gc->old_finalizations;

        list = entry->next;
        entry->next = *to;
        *to = entry;
        gc->heap->statistics.pending_finalizers += dead;
    }
}

void gca_weak_settle(struct gca_marksweep *gc, bool all)
{
    const struct gca_finalization *queued_before = gc->heap->ready;
    struct gca_finalization *old = all ? gc->old_finalizations : NULL;

    settle_ephemerons(gc);
    if (all)
        gc->old_finalizations = NULL;
    sort_out(gc, old);
    sort_out(gc, gc->space.finalizations);
    gc->space.finalizations = NULL;
    /* Only now, or one dead object would keep another from its finalizer. */
    for (struct gca_finalization *entry = gc->heap->ready; entry != queued_before;
         entry = entry->next)
        gca_mark_pointer(gc->marking.marker, entry->object);
    settle_ephemerons(gc);
}
