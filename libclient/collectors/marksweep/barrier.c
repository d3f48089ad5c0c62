/*
 * The write barrier's slow path. The inline part lets through stores into frames that have been
 * through a collection; under `sticky`, only those of a pointer to a frame with new objects.
 *
 * While a trace goes in steps, every such store comes here and the pointer that it replaces is
 * logged. The trace so sees the heap as it was when it began: the paper's virtual snapshot.
 */
#include "collectors/marksweep/state.h"

#define MOSTLY_DIRTY 24

static uint64_t card_bit(const void *address)
{
    return bit_for((uintptr_t)address / GCA_CARD);
}

void gca_barrier_flush(struct gca_mutator *mutator)
{
    struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);
    struct gca_allocator *own = gca_allocator_of(mutator);

    for (; own->logged; own->logged--)
        gca_mark_pointer(gc->marking.marker, own->log[own->logged - 1]);
}

void gca_barrier_read_weak(struct gca_mutator *mutator, char *value)
{
    const struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);
    struct gca_allocator *own = gca_allocator_of(mutator);

    if (!gc->tracing.from_snapshot || !gca_arena_holds(gc->arena, value - (uintptr_t)value % 8))
        return;
    if (own->logged == GCA_LOG_MAX) {
        LOCKED(mutator->heap);
        gca_barrier_flush(mutator);
    }
    own->log[own->logged] = value;
    __atomic_store_n(&own->logged, own->logged + 1, __ATOMIC_RELEASE);
}

static __attribute__((noinline)) void log_replaced(struct gca_mutator *mutator, gca_slot *slot)
{
    gca_barrier_read_weak(mutator, __atomic_load_n(slot, __ATOMIC_RELAXED));
}

static bool is_old(const struct gca_marksweep *gc, const char *object)
{
    const struct gca_block *block = &gc->blocks[gca_frame_index(gc->arena, object)];

    return gca_is_marked(block, gca_cell_index(block, (uintptr_t)object));
}

/* A frame that is mostly dirty is taken to be wholly so, and the inline part passes over it. */
static void dirty_card(struct gca_marksweep *gc, const char *object, uint64_t *cards, uint64_t card)
{
    uint32_t frame = gca_frame_index(gc->arena, object);

    if (count_bits(__atomic_or_fetch(cards, card, __ATOMIC_RELAXED)) < MOSTLY_DIRTY ||
        gc->tracing.from_snapshot || !gc->blocks[frame].reciprocal)
        return;
    __atomic_store_n(cards, GCA_ALL_CARDS, __ATOMIC_RELAXED);
    __atomic_store_n(&gc->source_order[frame], 0, __ATOMIC_RELAXED);
}

void gca_barrier_store(struct gca_mutator *mutator, char *object, gca_slot *slot, char *value)
{
    struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);
    uint64_t *cards = &gc->dirty[gca_frame_index(gc->arena, slot)];

    if (gc->tracing.from_snapshot)
        log_replaced(mutator, slot);
    /* Before the store, so that a fork by another thread never sees that alone. */
    if (!(__atomic_load_n(cards, __ATOMIC_RELAXED) & card_bit(slot)) &&
        (gc->config.boundary || is_old(gc, object)))
        dirty_card(gc, object, cards, card_bit(slot));
    __atomic_store_n(slot, value, __ATOMIC_RELEASE);
}

bool gca_barrier_knows(struct gca_collector *collector, char *object, gca_slot *slot)
{
    const struct gca_marksweep *gc = gca_marksweep_of(collector);
    uint32_t frame = gca_frame_index(gc->arena, slot);
    struct gca_cell target = gca_cell_at(gc, *slot);

    if (!gca_uses_barrier(gc) || gc->tracing.under_way || gc->dirty[frame] & card_bit(slot))
        return true;
    if (!gc->config.boundary)
        return gca_is_unmarked(gc, object) || !gca_is_unmarked(gc, *slot);
    return !gca_is_unmarked(gc, *slot) &&
           gc->times[frame].latest_target[(uintptr_t)slot % GCA_FRAME / GCA_CARD] >=
               gc->times[target.frame].born[(uintptr_t)target.start % GCA_FRAME / GCA_CARD];
}

void gca_barrier_arm(struct gca_mutator *mutator)
{
    const struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);

    if (mutator->heap->recorder)
        return;
    mutator->thread.source_order = gc->source_order;
    mutator->thread.target_order = gc->tracing.from_snapshot ? gc->zero_order : gc->arena->order;
}
