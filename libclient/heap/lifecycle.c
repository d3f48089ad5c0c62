/* Puts a heap together, reads its statistics, and takes it apart. */
#include "heap/lifecycle.h"

#include "heap/budget.h"
#include "heap/features.h"
#include "heap/finalizers.h"
#include "heap/fork.h"
#include "heap/roots.h"
#include "heap/stacks.h"
#include "heap/world.h"
#include "protocol/messages.h"
#include "system/error.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static int open_parts(struct gca_heap *heap, const struct gca_heap_options *options)
{
    uint64_t arena_bytes;
    int error = gca_budget_open(heap, options, &arena_bytes);

    if (error)
        return error;
    if (gca_types_open(&heap->types, heap->features & GCA_ALIGN_16) < 0)
        return gca_fail(-ENOMEM, "out of memory");
    if (gca_arena_open(&heap->arena, arena_bytes) < 0)
        return gca_fail(-ENOMEM, "no addresses are left for a heap");
    if (gca_features_validate(options, &heap->arena) < 0)
        return -EINVAL;
    heap->types.allows_tracers = heap->features & GCA_TRACED_TYPES;
    heap->types.allows_tagged_fields = gca_features_of(options) & GCA_TAGGING;
    heap->arena.padding = heap->features & GCA_ALIGN_16 ? GCA_WORD : 0;
    heap->arena.poisoning = heap->debug.poison;
    heap->arena.rotating = heap->debug.poison || heap->debug.verify;
    gca_budget_set_cap(heap, heap->budget.cap_bytes);
    return gca_stacks_open(heap);
}

int gca_heap_open(const struct gca_heap_options *options, const struct gca_heap_setup *setup,
                  struct gca_heap **result)
{
    if (options->limit_bytes && options->limit_bytes < MIB)
        return gca_fail(-EINVAL, "limit_bytes: %llu is not valid; expected 0, or at least 1 MiB",
                        (unsigned long long)options->limit_bytes);
    struct gca_heap *heap = calloc(1, sizeof(*heap));
    if (!heap)
        return gca_fail(-ENOMEM, "out of memory");
    pthread_mutex_init(&heap->lock, NULL);
    pthread_cond_init(&heap->world.parked, NULL);
    pthread_cond_init(&heap->world.resumed, NULL);
    memcpy(heap->collector_name, setup->collector, sizeof(heap->collector_name));
    heap->collector_reason = setup->collector_reason;
    heap->debug = setup->debug;
    heap->budget.elastic = setup->elastic;
    heap->on_collection = options->on_collection;
    heap->data = options->data;
    heap->features = options->features;
    heap->tagging = options->tagging;

    int error = open_parts(heap, options);
    if (error)
        gca_heap_destroy(heap);
    else
        *result = heap;
    return error;
}

void gca_heap_observe(struct gca_heap *heap, struct gca_observer *observer)
{
    heap->observer = observer;
    heap->world.serial = true;
}

void gca_heap_destroy(struct gca_heap *heap)
{
    if (!heap)
        return;
    gca_fork_unwatch(heap);
    if (heap->observer)
        heap->observer->destroy(heap->observer);
    heap->observer = NULL;
    while (heap->world.mutators.first)
        gca_world_remove(heap->world.mutators.first);
    gca_finalizers_close(heap);
    if (heap->collector && heap->collector->destroy)
        heap->collector->destroy(heap->collector);
    else
        free(heap->collector);
    gca_roots_close(heap);
    gca_stacks_close(heap);
    gca_unregister(heap->budget.advisor);
    gca_arena_close(&heap->arena);
    gca_types_close(&heap->types);
    pthread_cond_destroy(&heap->world.parked);
    pthread_cond_destroy(&heap->world.resumed);
    pthread_mutex_destroy(&heap->lock);
    free(heap);
}

void gca_heap_read_statistics(struct gca_heap *heap, struct gca_heap_statistics *statistics)
{
    LOCKED(heap);
    struct gca_heap_statistics whole = heap->statistics;

    whole.size = statistics->size;
    whole.resident_bytes = gca_arena_resident_bytes(&heap->arena);
    whole.reserve_bytes = gca_budget_copy_reserve_bytes(heap);
    whole.remembered_bytes = heap->budget.remembered_bytes;
    whole.budget_bytes = heap->budget.size_bytes;
    gca_copy_sized(statistics, statistics->size, &whole, sizeof(whole));
}
