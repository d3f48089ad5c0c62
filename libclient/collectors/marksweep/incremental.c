/*
 * A full collection in steps, paid for by allocation. Objects allocated meanwhile start marked.
 *
 * With a write barrier, the trace is of a snapshot (see barrier.c). The kernel can only say that a
 * page was written, not what it held. So without one the trace goes in rounds, each from the roots
 * and from the cards dirtied during the last, until a round is short enough to be made in a pause.
 */
#include "collectors/marksweep/state.h"
#include "heap/budget.h"

/* The trace is paced to end within this part of the room that the heap has left. */
#define ROOM_DIVISOR 3
#define PACE_MIN 8
/* A step traces no more than this, unless the heap is about to be full. */
#define STEP_MAX (4 * MIB)

#define SHORT_ROUND (2 * MIB)
#define ROUNDS_MAX 8

static void arm_threads(struct gca_marksweep *gc)
{
    struct gca_mutator *mutator;

    LIST_FOREACH(mutator, &gc->heap->world.mutators, link)
        gca_barrier_arm(mutator);
}

static void take_snapshot(struct gca_marksweep *gc)
{
    gc->tracing.from_snapshot = true;
    for (uint32_t frame = 0; frame < gc->arena->frontier; frame++)
        if (gc->flags[frame] & GCA_POINTERS)
            gc->source_order[frame] = 1;
    arm_threads(gc);
}

void gca_tracing_begin(struct gca_mutator *mutator)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_marksweep *gc = gca_marksweep_of(heap->collector);
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);

    gca_world_stop(mutator);
    uint64_t room = most(minus(heap->budget.size_bytes, gca_budget_footprint(heap)), GCA_FRAME);
    gc->tracing = (struct gca_tracing){
        .under_way = true,
        .next_frame = UINT32_MAX,
        .pace = most(heap->statistics.object_bytes * ROOM_DIVISOR / room, PACE_MIN),
    };
    if (gca_uses_barrier(gc)) {
        take_snapshot(gc);
    } else {
        gca_cards_gather(gc);
        gca_cards_settle(gc);
        gca_cards_watch(gc, true);
    }
    gca_cycle_begin_full(gc);
    gca_wipe_stack();
    gca_world_proceed(&heap->world);
    gca_count_step(heap, start_ns);
}

static void begin_round(struct gca_mutator *mutator)
{
    struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);

    gca_world_stop(mutator);
    gca_cards_gather(gc);
    gca_cards_watch(gc, true);
    gca_cycle_mark_roots(gc, true);
    gca_wipe_stack();
    gca_world_proceed(&mutator->heap->world);
    gc->tracing.rounds++;
    gc->tracing.round_bytes = gc->tracing.next_frame = 0;
}

static bool step(struct gca_marksweep *gc, uint64_t bytes)
{
    struct gca_marker *marker = gc->marking.marker;
    uint64_t end = marker->scanned_bytes + bytes;

    while (gca_mark_drain(marker, minus(end, marker->scanned_bytes))) {
        uint32_t frame = gc->tracing.next_frame;

        if (frame >= gc->arena->frontier)
            return true;
        if (marker->scanned_bytes >= end)
            break;
        gc->tracing.next_frame++;
        if (gc->dirty[frame])
            gca_cards_scan_and_settle(gc, frame);
    }
    return false;
}

bool gca_tracing_advance(struct gca_mutator *mutator, uint64_t bytes)
{
    struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);
    struct gca_tracing *tracing = &gc->tracing;
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);

    gca_barrier_flush(mutator);
    tracing->round_bytes += bytes;
    tracing->debt_bytes += bytes * tracing->pace;

    uint64_t paid_bytes = least(tracing->debt_bytes, most(STEP_MAX, GCA_FRAME * tracing->pace));
    tracing->debt_bytes -= paid_bytes;
    bool done = step(gc, paid_bytes);
    if (done && !tracing->from_snapshot && tracing->round_bytes > SHORT_ROUND &&
        tracing->rounds < ROUNDS_MAX) {
        begin_round(mutator);
        done = false;
    }
    gca_count_step(mutator->heap, start_ns);
    return done;
}

void gca_tracing_end(struct gca_marksweep *gc)
{
    gc->tracing = (struct gca_tracing){0};
    arm_threads(gc);
}
