/* Wraps a copying collector's operations with the upkeep of its remembered sets. */
#include "collectors/copying/copying.h"

#include <stdlib.h>

static void store(struct gca_mutator *mutator, char *object, gca_slot *slot, char *value)
{
    (void)object;
    /* Remember first, so that a fork by another thread never sees an unremembered store. */
    if (gca_arena_holds(&mutator->heap->arena, value))
        gca_remember_store(&gca_copying_of(mutator->heap->collector)->remsets, mutator, slot,
                           value);
    __atomic_store_n(slot, value, __ATOMIC_RELEASE);
}

static bool knows_pointer(struct gca_collector *collector, char *object,
                          const struct gca_field *field, gca_slot *slot, char *value)
{
    const struct gca_copying *copying = gca_copying_of(collector);
    const struct gca_arena *arena = &copying->heap->arena;
    const struct gca_space *target = gca_frame_of(arena, value)->space;

    (void)object, (void)field;
    return !slot || target->order >= gca_frame_of(arena, slot)->space->order ||
           copying->remsets.overflowed || gca_is_remembered(arena, slot, target);
}

static struct gca_collection_stats collect(struct gca_collector *collector, enum gca_depth depth)
{
    struct gca_copying *copying = gca_copying_of(collector);

    if (copying->remsets.overflowed)
        depth = GCA_FULL;
    copying->remsets.overflowed = false;
    gca_remsets_free_spares(&copying->remsets);

    struct gca_collection_stats stats = copying->own.collect(collector, depth);
    /* Only after a nursery collection is the program likely to need as many sets again. */
    if (!stats.young || stats.full)
        gca_remsets_free_spares(&copying->remsets);
    return stats;
}

static void check(const struct gca_collector *collector)
{
    const struct gca_copying *copying = (const void *)collector;

    gca_remsets_check(&copying->remsets);
    if (copying->own.check)
        copying->own.check(collector);
}

static void destroy(struct gca_collector *collector)
{
    struct gca_copying *copying = gca_copying_of(collector);

    gca_remsets_close(&copying->remsets);
    if (copying->own.destroy)
        copying->own.destroy(collector);
    free(copying->gray_stack);
    free(copying);
}

void *gca_copying_create(struct gca_heap *heap, size_t bytes,
                         const struct gca_collector *operations)
{
    struct gca_copying *copying = calloc(1, bytes);

    if (!copying || !(copying->gray_stack = malloc(GCA_GRAY_MAX * sizeof(struct gca_gray)))) {
        free(copying);
        return NULL;
    }
    copying->heap = copying->remsets.heap = heap;
    copying->collector = copying->own = *operations;
    copying->collector.collect = collect;
    copying->collector.check = check;
    copying->collector.destroy = destroy;
    if (!operations->store)
        copying->collector.store = store;
    if (!operations->knows_pointer)
        copying->collector.knows_pointer = knows_pointer;
    return copying;
}

void gca_copying_set_hook(struct gca_heap *heap, gca_evacuation_hook *on_evacuated)
{
    if (heap->collector->collect == collect)
        gca_copying_of(heap->collector)->on_evacuated = on_evacuated;
}
