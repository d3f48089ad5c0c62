/* Sizes and makes the steps and rounds of incremental marking. */
#include "collectors/marksweep/incremental.h"

#include "collectors/marksweep/barrier.h"
#include "collectors/marksweep/card_scan.h"
#include "heap/budget.h"
#include "heap/collect.h"
#include "heap/world.h"

/* mark_ratio = max(ROOM_DIVISOR * object bytes / free room, MARK_RATIO_MIN), so that marking ends
 * before the program has used 1/ROOM_DIVISOR of the heap's free room. */
#define ROOM_DIVISOR 3
#define MARK_RATIO_MIN 8
/* This bounds a step's pause, unless one frame of allocation already calls for more. */
#define STEP_MAX_BYTES (4 * MIB)

/* A round with no more allocation than this leaves few dirty cards for the final pause. */
#define SHORT_ROUND_BYTES (2 * MIB)
/* A program that writes faster than we mark never has a short round. */
#define ROUNDS_MAX 8

/* As `next_frame`: the round scans no cards. The first round has none to scan. */
#define NO_CARDS UINT32_MAX

static void set_marking_barrier(struct gca_cell_space *space, bool on)
{
    struct gca_mutator *mutator;

    space->cards.logs_snapshot = on && !space->heap->types.allows_tracers;
    space->cards.marks_all_stores = on && space->heap->types.allows_tracers;
    GCA_LIST_FOR_EACH(mutator, &space->heap->world.mutators, link)
        gca_card_barrier_arm(mutator);
}

static void watch_all_stores(struct gca_cell_space *space)
{
    for (uint32_t frame = 0; frame < space->table.arena->frontier; frame++)
        if (space->table.flags[frame] & GCA_BLOCK_HAS_POINTERS)
            space->cards.source_order[frame] = 1;
    set_marking_barrier(space, true);
}

void gca_incremental_begin(struct gca_incremental *incremental, struct gca_root_marking *roots,
                           struct gca_mutator *mutator)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_cell_space *space = roots->space;
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);

    gca_world_stop(mutator);
    uint64_t room =
        max_u64(sat_sub(heap->budget.size_bytes, gca_budget_footprint(heap)), GCA_FRAME);
    *incremental = (struct gca_incremental){
        .roots = roots,
        .next_frame = NO_CARDS,
        .mark_ratio = max_u64(heap->statistics.object_bytes * ROOM_DIVISOR / room, MARK_RATIO_MIN),
    };
    space->table.allocates_black = true;
    if (gca_cards_use_barrier(&space->cards))
        watch_all_stores(space);
    if (!space->cards.logs_snapshot) {
        gca_card_protection_gather(&space->protection);
        gca_cards_clean_all(&space->cards);
        gca_card_protection_renew(&space->protection, true);
    }
    gca_root_marking_begin(roots, GCA_FULL_BOUNDARY);
    gca_clear_dead_stack();
    gca_world_proceed(&heap->world);
    gca_count_incremental_pause(heap, start_ns);
}

static void begin_round(struct gca_incremental *incremental, struct gca_mutator *mutator)
{
    struct gca_cell_space *space = incremental->roots->space;

    gca_world_stop(mutator);
    gca_card_protection_gather(&space->protection);
    gca_card_protection_renew(&space->protection, true);
    gca_root_marking_scan(incremental->roots, true);
    gca_clear_dead_stack();
    gca_world_proceed(&mutator->heap->world);
    incremental->rounds++;
    incremental->round_bytes = incremental->next_frame = 0;
}

/* Scans about `bytes` of gray objects and dirty cards. Returns true if the round is complete. */
static bool continue_round(struct gca_incremental *incremental, uint64_t bytes)
{
    struct gca_marker *marker = incremental->roots->marker;
    struct gca_cards *cards = &incremental->roots->space->cards;
    uint64_t end = marker->scanned_bytes + bytes;

    while (gca_mark_drain(marker, sat_sub(end, marker->scanned_bytes))) {
        uint32_t frame = incremental->next_frame;

        if (frame >= cards->table->arena->frontier)
            return true;
        if (marker->scanned_bytes >= end)
            break;
        incremental->next_frame++;
        /* A claimed frame's newest objects are not in its bitmap, so a scan would miss them. */
        if (cards->dirty[frame] && !cards->table->blocks[frame].claimed) {
            gca_card_scan_frame(marker, frame, cards->dirty[frame]);
            gca_cards_clean_frame(cards, frame);
        }
    }
    return false;
}

bool gca_incremental_step(struct gca_incremental *incremental, struct gca_mutator *mutator,
                          uint64_t bytes)
{
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);

    if (mutator->heap->types.allows_tracers)
        gca_world_pause(mutator);
    gca_card_barrier_flush(mutator);
    incremental->round_bytes += bytes;
    incremental->debt_bytes += bytes * incremental->mark_ratio;

    uint64_t step_bytes = min_u64(incremental->debt_bytes,
                                  max_u64(STEP_MAX_BYTES, GCA_FRAME * incremental->mark_ratio));
    incremental->debt_bytes -= step_bytes;
    bool done = continue_round(incremental, step_bytes);
    if (done && !incremental->roots->space->cards.logs_snapshot &&
        incremental->round_bytes > SHORT_ROUND_BYTES && incremental->rounds < ROUNDS_MAX) {
        begin_round(incremental, mutator);
        done = false;
    }
    gca_count_incremental_pause(mutator->heap, start_ns);
    return done;
}

void gca_incremental_remark(struct gca_incremental *incremental)
{
    struct gca_root_marking *roots = incremental->roots;
    struct gca_cell_space *space = roots->space;

    /* A snapshot needs only the threads' logs, which were flushed when the world stopped. */
    if (space->cards.logs_snapshot)
        return;
    gca_card_scan_all(roots->marker, &space->cards, space->now, space->now);
    gca_root_marking_scan(roots, true);
}

void gca_incremental_end(struct gca_incremental *incremental)
{
    if (!gca_incremental_is_active(incremental))
        return;
    struct gca_cell_space *space = incremental->roots->space;

    space->table.allocates_black = false;
    space->black_bytes = 0;
    set_marking_barrier(space, false);
    *incremental = (struct gca_incremental){0};
}
