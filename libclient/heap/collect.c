/* The steps around every collection: stop the world, check, collect, count and report. */
#include "heap/collect.h"

#include "heap/budget.h"
#include "heap/invariants.h"
#include "heap/stacks.h"
#include "heap/verify.h"
#include "heap/world.h"
#include "system/check.h"

#include <errno.h>

static void verify_if_asked(struct gca_heap *heap)
{
    if (heap->debug.verify && gca_verify_stopped(heap) == -EFAULT)
        gca_heap_abort(gca_error());
}

static void add_to_statistics(struct gca_heap_statistics *statistics,
                              const struct gca_collection_stats *stats, uint64_t pause_ns)
{
    statistics->collections++;
    statistics->full_collections += stats->full;
    statistics->pause_total_ns += pause_ns;
    statistics->pause_max_ns = max_u64(statistics->pause_max_ns, pause_ns);
    statistics->copied_bytes += stats->copied_bytes;
    statistics->object_bytes -= stats->examined_bytes - stats->survived_bytes;
}

void gca_count_incremental_pause(struct gca_heap *heap, uint64_t start_ns)
{
    uint64_t pause_ns = clock_ns(CLOCK_MONOTONIC) - start_ns;

    heap->statistics.pause_total_ns += pause_ns;
    heap->statistics.pause_max_ns = max_u64(heap->statistics.pause_max_ns, pause_ns);
    heap->budget.cycle_pause_ns += pause_ns;
    heap->budget.peak_bytes = gca_budget_footprint(heap);
}

struct gca_collection_stats gca_collect_once(struct gca_mutator *mutator, enum gca_depth depth,
                                             const char *reason)
{
    struct gca_heap *heap = mutator->heap;
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);

    /*
     * Waiting for safepoints releases the lock, and a fork may take it, so `prepare` must come
     * after that. But it may call malloc, so it must come before threads are halted.
     */
    if (!heap->world.halt)
        gca_world_stop(mutator);
    if (heap->collector->prepare)
        heap->collector->prepare(heap->collector, depth);
    if (heap->world.halt)
        gca_world_stop(mutator);
    verify_if_asked(heap);
    GCA_RUN_CHECK(gca_heap_check(heap));
    if (heap->observer)
        heap->observer->safepoint(mutator);
    heap->remembered_slots = 0;

    uint64_t before_bytes = gca_budget_footprint(heap);
    struct gca_collection_stats stats = heap->collector->collect(heap->collector, depth);
    gca_world_proceed(&heap->world);
    if (heap->collector->conclude)
        heap->collector->conclude(heap->collector);
    uint64_t pause_ns = clock_ns(CLOCK_MONOTONIC) - start_ns;

    if (heap->observer)
        heap->observer->collected(heap->observer);
    /* The end of incremental marking may free an object that only a stale word names. */
    if (heap->debug.verify)
        gca_stacks_find_roots(mutator);
    verify_if_asked(heap);
    add_to_statistics(&heap->statistics, &stats, pause_ns);
    GCA_RUN_CHECK(gca_heap_check(heap));
    gca_budget_collected(heap, &stats, before_bytes, pause_ns);
    if (heap->on_collection) {
        struct gca_collection_event event = {
            .size = sizeof(event),
            .start_ns = start_ns,
            .pause_ns = pause_ns,
            .examined_bytes = stats.examined_bytes,
            .survived_bytes = stats.survived_bytes,
            .copied_bytes = stats.copied_bytes,
            .pending_finalizers = heap->statistics.pending_finalizers,
            .reason = reason,
            .full = stats.full,
        };
        heap->on_collection(&event, heap->data);
    }
    return stats;
}

void gca_collect(struct gca_thread *thread, enum gca_depth depth)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    AT_SAFEPOINT(mutator);

    gca_collect_once(mutator, depth, "the program asked for it");
}

uint64_t gca_note_time(struct gca_thread *thread)
{
    struct gca_heap *heap = gca_mutator_of(thread)->heap;
    LOCKED(heap);

    return gca_heap_time(heap);
}

void gca_collect_since(struct gca_thread *thread, uint64_t time)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    struct gca_collector *collector = mutator->heap->collector;
    AT_SAFEPOINT(mutator);

    bool partial =
        collector->set_threatening_boundary && collector->set_threatening_boundary(collector, time);
    gca_collect_once(mutator, partial ? GCA_PARTIAL : GCA_FULL, "the program asked for it");
}
