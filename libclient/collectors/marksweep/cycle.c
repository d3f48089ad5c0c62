/* When to collect, how far back, and the steps of one collection. */
#include "collectors/marksweep/state.h"
#include "heap/budget.h"
#include "heap/roots.h"

#include <sched.h>

/* The nursery starts where it fits in a cache, and grows while collections take too much time. */
#define NURSERY_MIN (4 * MIB)
#define COSTLY_DIVISOR 16
#define CHEAP_DIVISOR 64
/* It bounds the pause of a partial collection too. */
#define INCREMENTAL_NURSERY_MAX (8 * MIB)

/* The heap is full once the old objects leave less than this part of the room that it began with.
 */
#define ENOUGH_DIVISOR 4

/* Less work than this is not worth starting threads for. */
#define CREW_MIN (8 * MIB)
#define USUAL_MARKERS_MAX 4

static uint64_t allowance_bytes(const struct gca_marksweep *gc)
{
    return minus(gc->heap->budget.size_bytes, gc->heap->budget.live_bytes);
}

uint64_t gca_cycle_enough_bytes(const struct gca_collector *collector)
{
    return allowance_bytes((const void *)collector) / ENOUGH_DIVISOR;
}

static uint64_t nursery_bytes(const struct gca_marksweep *gc)
{
    if (gc->config.nursery_bytes)
        return gc->config.nursery_bytes;
    return clamp(gc->nursery_bytes, NURSERY_MIN,
                 gc->config.incremental ? INCREMENTAL_NURSERY_MAX : UNLIMITED);
}

static void tune_nursery(struct gca_marksweep *gc, uint64_t start_ns, uint64_t end_ns)
{
    uint64_t pause_ns = end_ns - start_ns, running_ns = start_ns - gc->resumed_ns;

    if (gc->claimed_bytes < nursery_bytes(gc) / 2)
        return;
    if (pause_ns > running_ns / COSTLY_DIVISOR)
        gc->nursery_bytes = 2 * gc->claimed_bytes;
    else if (pause_ns < running_ns / CHEAP_DIVISOR)
        gc->nursery_bytes = gc->claimed_bytes / 2;
}

void gca_cycle_keep_up(struct gca_mutator *mutator, uint64_t bytes)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_marksweep *gc = gca_marksweep_of(heap->collector);

    if (!gca_knows_dirty_cards(gc) && !gc->tracing.under_way)
        return;
    if (gc->tracing.under_way) {
        if (gca_tracing_advance(mutator, bytes))
            gca_collect_once(mutator, GCA_PARTIAL, "the incremental trace is complete");
    } else if (gc->config.incremental && gc->now > 1 &&
               gc->old_bytes > heap->budget.live_bytes + allowance_bytes(gc) / 2) {
        gca_tracing_begin(mutator);
    } else if (gc->claimed_bytes + bytes > nursery_bytes(gc) && gc->new_bytes &&
               gc->new_bytes + bytes > nursery_bytes(gc) / 2) {
        gca_collect_once(mutator, GCA_PARTIAL, "the nursery is full");
    }
}

/*
 * New objects, or for `boundary` the last few generations, while that leaves room enough. Then
 * `boundary` goes back to the last full collection. Then all.
 */
static uint64_t choose_boundary(const struct gca_marksweep *gc)
{
    const struct gca_budget *budget = &gc->heap->budget;
    uint64_t usual = most(minus(gc->now, gc->config.age), gc->settled);
    bool roomy = gc->old_bytes + gc->promoted_bytes + gca_cycle_enough_bytes(&gc->collector) <
                 budget->size_bytes;

    /* A card's times have 32 bits. */
    if (!gca_knows_dirty_cards(gc) || (gc->config.boundary && gc->now >= UINT32_MAX))
        return GCA_DAWN;
    if (gc->boundary != UNLIMITED)
        return gc->boundary;
    if (gc->claimed_bytes &&
        (roomy || gca_budget_footprint(gc->heap) + GCA_FRAME * 2 < budget->size_bytes))
        return usual;
    return gc->config.boundary && gc->last_boundary > gc->settled && gc->settled > 1 ? gc->settled
                                                                                     : GCA_DAWN;
}

/* A program that never asked for threads gets none, unless its user does. */
static unsigned count_markers(const struct gca_marksweep *gc)
{
    cpu_set_t allowed;

    if (gc->config.markers)
        return (unsigned)gc->config.markers;
    if (!gc->host || !gc->host->has_threads() || gc->heap->statistics.object_bytes < CREW_MIN ||
        sched_getaffinity(0, sizeof(allowed), &allowed) < 0)
        return 1;
    return (unsigned)least((unsigned)CPU_COUNT(&allowed), USUAL_MARKERS_MAX);
}

void gca_cycle_prepare(struct gca_collector *collector, enum gca_depth depth)
{
    struct gca_marksweep *gc = gca_marksweep_of(collector);

    if (gc->host)
        gc->host->collection_begins();
    if (depth == GCA_FULL || (!gc->tracing.under_way &&
                              (choose_boundary(gc) == GCA_DAWN || gc->promoted_bytes > CREW_MIN)))
        gca_crew_hire(gc, count_markers(gc));
}

static void mark_declared(void *marker, enum gca_root_kind kind, gca_slot *slots, size_t count)
{
    (void)kind;
    for (size_t i = 0; i < count; i++)
        gca_mark_pointer(marker, slots[i]);
}

void gca_cycle_mark_roots(struct gca_marksweep *gc, bool all)
{
    if (gc->host)
        gc->host->mark_roots(gc->marking.marker, all);
    else
        gca_visit_roots(gc->heap, mark_declared, gc->marking.marker);
    if (!gc->config.precise)
        gca_mark_ambiguous_roots(gc);
}

static void choose_queueing(struct gca_marksweep *gc)
{
    gc->marking.queueing = gc->config.queueing == GCA_QUEUE_IF_PAGING
                               ? gc->heap->budget.paging
                               : gc->config.queueing == GCA_QUEUE_ALWAYS;
}

void gca_cycle_begin_full(struct gca_marksweep *gc)
{
    choose_queueing(gc);
    gca_threaten(gc, GCA_DAWN);
    for (uint32_t frame = 0; gc->host && frame < gc->arena->frontier; frame++) {
        const struct gca_block *block = &gc->blocks[frame];

        if (!block->cell_bytes || block->kind != GCA_UNCOLLECTABLE)
            continue;
        for (uint32_t i = 0; (i = find_bit(block->used, true, i, block->cells)) < block->cells; i++)
            gca_queue_add(gc, gca_frame_start(gc->arena, frame) + i * block->cell_bytes);
    }
    gca_cycle_mark_roots(gc, true);
}

/* Returns the bytes that are threatened. */
static uint64_t begin(struct gca_marksweep *gc, uint64_t boundary, bool resumed)
{
    uint64_t bytes = gc->heap->statistics.object_bytes;

    if (resumed) {
        bytes -= least(gc->tracing.excluded_bytes, bytes);
        if (!gc->tracing.from_snapshot) {
            gca_cards_scan_all(gc, gc->now);
            gca_cycle_mark_roots(gc, true);
        }
    } else if (boundary == GCA_DAWN) {
        gca_queue_clear(gc->marking.marker);
        gca_weak_forget(gc);
        gca_cycle_begin_full(gc);
    } else {
        choose_queueing(gc);
        bytes = gca_threaten(gc, boundary);
        gca_cards_scan_all(gc, boundary);
        gca_cycle_mark_roots(gc, boundary < gc->now);
    }
    return bytes;
}

static void finish_marking(struct gca_marksweep *gc, bool all)
{
    gca_crew_drain(gc);
    gca_prediction_learn(gc);
    if (gc->host)
        gc->host->marking_ended(gc->marking.marker, all);
    else
        gca_weak_settle(gc, all);
}

static void start_anew(struct gca_marksweep *gc, uint64_t boundary, uint64_t start_ns)
{
    uint64_t footprint = gca_budget_footprint(gc->heap), end_ns = clock_ns(CLOCK_MONOTONIC);

    if (boundary == GCA_DAWN)
        gc->settled = gc->now + 1;
    else
        tune_nursery(gc, start_ns, end_ns);
    gc->promoted_bytes = boundary == GCA_DAWN ? 0 : minus(footprint, gc->old_bytes);
    gc->old_bytes = footprint;
    gc->last_boundary = boundary;
    gc->boundary = UNLIMITED;
    gc->new_bytes = gc->claimed_bytes = 0;
    gc->resumed_ns = end_ns;
    gc->now++;
}

struct gca_collection_stats gca_cycle_collect(struct gca_collector *collector, enum gca_depth depth)
{
    struct gca_marksweep *gc = gca_marksweep_of(collector);
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);
    /* What the program asks for by name includes what died since the trace began. */
    bool resumed = gc->tracing.under_way && depth == GCA_PARTIAL && gc->boundary == UNLIMITED;
    uint64_t boundary = depth == GCA_FULL || gc->tracing.under_way ? GCA_DAWN : choose_boundary(gc);
    uint64_t excluded_bytes = resumed ? gc->tracing.excluded_bytes : 0;
    struct gca_collection_stats stats = {.full = boundary == GCA_DAWN,
                                         .young = boundary != GCA_DAWN};

    if (resumed || gca_knows_dirty_cards(gc))
        gca_cards_gather(gc);
    stats.examined_bytes = begin(gc, boundary, resumed);
    finish_marking(gc, boundary < gc->now);
    gca_tracing_end(gc);

    uint64_t marked_ns = clock_ns(CLOCK_MONOTONIC), freed_bytes = gca_reclaim(gc);
    stats.sweep_ns = clock_ns(CLOCK_MONOTONIC) - marked_ns;
    stats.examined_bytes = most(stats.examined_bytes, freed_bytes);
    stats.survived_bytes = stats.examined_bytes - freed_bytes;
    stats.ends_cycle = stats.full;
    stats.live_frames =
        (uint32_t)((minus(gca_budget_footprint(gc->heap), excluded_bytes) + GCA_FRAME - 1) /
                   GCA_FRAME);
    gca_payoff_review(gc, &stats, start_ns);
    gca_cards_settle(gc);
    gca_cards_watch(gc, false);
    start_anew(gc, boundary, start_ns);
    gca_wipe_stack();
    return stats;
}
