/* Sizes the nursery, and chooses the threatening boundary. */
#include "collectors/marksweep/generations.h"

#include "heap/budget.h"

/* The nursery starts at a size that fits in a cache. It doubles if a pause takes more than
 * 1/COSTLY_DIVISOR of the mutator's time, and halves if one takes less than 1/CHEAP_DIVISOR. */
#define NURSERY_MIN (4 * MIB)
#define COSTLY_DIVISOR 16
#define CHEAP_DIVISOR 64
/* `incremental` asks for short pauses, so this bounds those of partial collections too. */
#define INCREMENTAL_NURSERY_MAX (8 * MIB)

/* The heap is full once the old objects leave less than 1/ENOUGH_DIVISOR of the allowance. */
#define ENOUGH_DIVISOR 4
/* Incremental marking starts earlier, when they have taken 1/INCREMENTAL_DIVISOR of it. */
#define INCREMENTAL_DIVISOR 2
/* With more free room than this, the collection is not due to a full heap. */
#define SPARE_ROOM_BYTES (2 * GCA_FRAME)

void gca_generations_init(struct gca_generations *generations, const struct gca_cell_space *space,
                          const struct gca_marksweep_config *config, uint64_t now_ns)
{
    *generations = (struct gca_generations){space, config, .requested_boundary = UNLIMITED,
                                            .after_full = space->now, .resumed_ns = now_ns};
}

uint64_t gca_generations_allowance_bytes(const struct gca_generations *generations)
{
    const struct gca_budget *budget = &generations->space->heap->budget;

    return sat_sub(budget->size_bytes, budget->live_bytes);
}

uint64_t gca_generations_enough_bytes(const struct gca_generations *generations)
{
    return gca_generations_allowance_bytes(generations) / ENOUGH_DIVISOR;
}

static uint64_t nursery_bytes(const struct gca_generations *generations)
{
    if (generations->config->nursery_bytes)
        return generations->config->nursery_bytes;
    return clamp(generations->nursery_bytes, NURSERY_MIN,
                 generations->config->incremental ? INCREMENTAL_NURSERY_MAX : UNLIMITED);
}

/* Objects must fill half of it. Otherwise a program that uses many size classes would fill a small
 * nursery just by claiming a frame for each, and collect again and again. */
bool gca_generations_nursery_is_full(const struct gca_generations *generations, uint64_t bytes)
{
    const struct gca_cell_space *space = generations->space;
    uint64_t size = nursery_bytes(generations);

    return space->claimed_bytes + bytes > size && space->new_bytes &&
           space->new_bytes + bytes > size / 2;
}

bool gca_generations_incremental_is_due(const struct gca_generations *generations)
{
    const struct gca_cell_space *space = generations->space;

    /* A host's own scanning code may need the other threads to be suspended. */
    return generations->config->incremental && space->now > 1 && !space->kinds.defined &&
           generations->old_bytes >
               space->heap->budget.live_bytes +
                   gca_generations_allowance_bytes(generations) / INCREMENTAL_DIVISOR;
}

/* Whether the heap is not full, or will have enough room if as much survives as last time. */
static bool usual_boundary_suffices(const struct gca_generations *generations)
{
    const struct gca_heap *heap = generations->space->heap;
    uint64_t expected_bytes = generations->old_bytes + generations->promoted_bytes;

    /* With no allocation since the last collection, that one did not free enough. */
    if (!generations->space->claimed_bytes)
        return false;
    return expected_bytes + gca_generations_enough_bytes(generations) < heap->budget.size_bytes ||
           gca_budget_footprint(heap) + SPARE_ROOM_BYTES < heap->budget.size_bytes;
}

/*
 * The usual boundary is max(now - age, after_full), where `sticky` has an age of 0. If that will
 * not free enough, `boundary` goes back to after_full, unless it just did. The last choice is a
 * full collection.
 */
uint64_t gca_generations_choose_boundary(const struct gca_generations *generations)
{
    const struct gca_cell_space *space = generations->space;
    bool keeps_times = space->cards.keeps_times;

    if (!gca_cards_are_tracked(&space->cards) || (keeps_times && space->now >= GCA_CARD_TIME_MAX))
        return GCA_FULL_BOUNDARY;
    if (generations->requested_boundary != UNLIMITED)
        return generations->requested_boundary;
    if (usual_boundary_suffices(generations))
        return max_u64(sat_sub(space->now, generations->config->age), generations->after_full);
    if (keeps_times && generations->last_boundary > generations->after_full &&
        generations->after_full > 1)
        return generations->after_full;
    return GCA_FULL_BOUNDARY;
}

static void adapt_nursery(struct gca_generations *generations, uint64_t start_ns, uint64_t end_ns)
{
    uint64_t pause_ns = end_ns - start_ns, mutator_ns = start_ns - generations->resumed_ns;
    uint64_t claimed_bytes = generations->space->claimed_bytes;

    /* A collection that came early says little about the nursery's size. */
    if (claimed_bytes < nursery_bytes(generations) / 2)
        return;
    if (pause_ns > mutator_ns / COSTLY_DIVISOR)
        generations->nursery_bytes = 2 * claimed_bytes;
    else if (pause_ns < mutator_ns / CHEAP_DIVISOR)
        generations->nursery_bytes = claimed_bytes / 2;
}

void gca_generations_note_collection(struct gca_generations *generations, uint64_t boundary,
                                     uint64_t start_ns, uint64_t end_ns)
{
    uint64_t footprint = gca_budget_footprint(generations->space->heap);

    if (boundary == GCA_FULL_BOUNDARY) {
        generations->after_full = generations->space->now + 1;
        generations->promoted_bytes = 0;
    } else {
        adapt_nursery(generations, start_ns, end_ns);
        generations->promoted_bytes = sat_sub(footprint, generations->old_bytes);
    }
    generations->old_bytes = footprint;
    generations->last_boundary = boundary;
    generations->requested_boundary = UNLIMITED;
    generations->resumed_ns = end_ns;
}
