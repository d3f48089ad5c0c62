/* Marks cards and logs overwritten pointers. */
#include "collectors/marksweep/barrier.h"

#include "collectors/marksweep/cell_space.h"
#include "collectors/marksweep/mark.h"
#include "collectors/marksweep/thread.h"
#include "heap/fields.h"

/* With this many dirty cards, scanning the whole frame costs less than more trips to this file. */
#define MOSTLY_DIRTY_CARDS 24

static uint64_t card_bit(const void *address)
{
    return bit_for((uintptr_t)address / GCA_CARD_BYTES);
}

static uint32_t frame_of(const struct gca_block_table *table, const void *address)
{
    return (uint32_t)(((uintptr_t)address - (uintptr_t)table->base) >> GCA_FRAME_SHIFT);
}

void gca_card_barrier_flush(struct gca_mutator *mutator)
{
    struct gca_marksweep_thread *thread = gca_marksweep_thread_of(mutator);

    for (; thread->logged; thread->logged--)
        gca_mark_pointer(thread->marker, thread->log[thread->logged - 1]);
}

void gca_card_barrier_log(struct gca_mutator *mutator, char *value)
{
    struct gca_marksweep_thread *thread = gca_marksweep_thread_of(mutator);

    /* An unaligned value may be an interior pointer, so it is rounded down for the test. */
    if (!value || !thread->space->cards.logs_snapshot ||
        !gca_arena_holds(&mutator->heap->arena, value - (uintptr_t)value % GCA_WORD))
        return;
    if (thread->logged == GCA_SNAPSHOT_LOG_MAX) {
        LOCKED(mutator->heap);
        gca_card_barrier_flush(mutator);
    }
    thread->log[thread->logged] = value;
    __atomic_store_n(&thread->logged, thread->logged + 1, __ATOMIC_RELEASE);
}

static const struct gca_layout *layout_of(const struct gca_mutator *mutator, char *object)
{
    return gca_layout_in(mutator->heap->types.layouts, *gca_header(object));
}

static __attribute__((noinline)) void log_overwritten(struct gca_mutator *mutator, char *object,
                                                      gca_slot *slot)
{
    gca_card_barrier_log(mutator,
                         gca_slot_target(&mutator->heap->tagging, layout_of(mutator, object),
                                         object, slot, __atomic_load_n(slot, __ATOMIC_RELAXED)));
}

static void log_field(void *data, const struct gca_field *field, gca_slot *slot)
{
    struct gca_mutator *mutator = data;

    gca_card_barrier_log(mutator, gca_field_target(&mutator->heap->tagging, field,
                                                   __atomic_load_n(slot, __ATOMIC_RELAXED)));
}

static bool is_old(const struct gca_block_table *table, const char *object)
{
    const struct gca_block *block = &table->blocks[frame_of(table, object)];

    return gca_is_marked(block, gca_cell_index(block, (uintptr_t)object));
}

/* Once a frame of small cells is mostly dirty, all its cards are marked and the inline barrier
 * skips it until the next collection. That is not allowed while every store must be logged. */
static void mark_card(struct gca_cell_space *space, const char *object, uint64_t *dirty,
                      uint64_t card)
{
    uint32_t frame = frame_of(&space->table, object);

    if (count_bits(__atomic_or_fetch(dirty, card, __ATOMIC_RELAXED)) < MOSTLY_DIRTY_CARDS ||
        space->cards.logs_snapshot || gca_block_is_large(&space->table.blocks[frame]))
        return;
    __atomic_store_n(dirty, GCA_ALL_CARDS, __ATOMIC_RELAXED);
    __atomic_store_n(&space->cards.source_order[frame], 0, __ATOMIC_RELAXED);
}

/* A new object is scanned whole if it survives. Incremental marking makes new objects black and old
 * ones look new, so F values and incremental update then need every store. */
static bool needs_cards(const struct gca_cell_space *space, const char *object)
{
    return (space->cards.keeps_times && space->table.allocates_black) ||
           space->cards.marks_all_stores || is_old(&space->table, object);
}

/* Marks the card of an address within the object. */
static inline void remember(struct gca_cell_space *space, const char *object, const void *address)
{
    uint64_t *dirty = &space->cards.dirty[frame_of(&space->table, address)];

    if (!(__atomic_load_n(dirty, __ATOMIC_RELAXED) & card_bit(address)) &&
        needs_cards(space, object))
        mark_card(space, object, dirty, card_bit(address));
}

void gca_card_barrier_store(struct gca_mutator *mutator, char *object, gca_slot *slot, char *value)
{
    struct gca_cell_space *space = gca_marksweep_thread_of(mutator)->space;

    if (space->cards.logs_snapshot)
        log_overwritten(mutator, object, slot);
    /* The card is marked before the store. If another thread forks in between, the child must not
     * see the new pointer on a clean card. */
    remember(space, object, slot);
    __atomic_store_n(slot, value, __ATOMIC_RELEASE);
}

void gca_card_barrier_store_traced(struct gca_mutator *mutator, char *object, gca_slot *slot,
                                   char *value)
{
    remember(gca_marksweep_thread_of(mutator)->space, object,
             layout_of(mutator, object)->tracer ? gca_header(object) : (void *)slot);
    __atomic_store_n(slot, value, __ATOMIC_RELEASE);
}

void gca_card_barrier_will_write(struct gca_mutator *mutator, char *object, char *start,
                                 size_t bytes)
{
    struct gca_cell_space *space = gca_marksweep_thread_of(mutator)->space;
    const uint32_t *order = &space->cards.source_order[frame_of(&space->table, object)];

    /* The same first test as in the inline barrier. */
    if (!__atomic_load_n(order, __ATOMIC_RELAXED))
        return;
    const struct gca_layout *layout = layout_of(mutator, object);
    if (layout->tracer) {
        remember(space, object, gca_header(object));
        return;
    }
    if (!gca_has_pointers(layout))
        return;
    if (space->cards.logs_snapshot)
        gca_visit_fields(layout, object, start, bytes, log_field, mutator);

    uint64_t size = gca_object_bytes(&layout->type, gca_length_of(object)) - GCA_WORD;
    uint64_t end = min_u64(sat_sub(sat_add((uintptr_t)start, bytes), (uintptr_t)object), size);
    for (uint64_t offset = sat_sub((uintptr_t)start, (uintptr_t)object); offset < end;
         offset += GCA_CARD_BYTES - (uintptr_t)(object + offset) % GCA_CARD_BYTES)
        remember(space, object, object + offset);
}

bool gca_card_barrier_covers(const struct gca_cards *cards, char *object, const void *slot,
                             const char *target)
{
    const struct gca_block_table *table = cards->table;
    uint32_t frame = frame_of(table, slot);

    if (!gca_cards_use_barrier(cards) || table->allocates_black ||
        cards->dirty[frame] & card_bit(slot) || gca_is_unmarked(table, object))
        return true;
    if (!cards->keeps_times)
        return !gca_is_unmarked(table, target);
    /* An old object on a clean card points to no new object, and has F(card) >= A(target). */
    return !gca_is_unmarked(table, target) &&
           cards->times[frame].latest_target[gca_card_of(slot)] >=
               gca_birth_of(cards, gca_cell_at(table, target));
}

void gca_card_barrier_arm(struct gca_mutator *mutator)
{
    const struct gca_cards *cards = &gca_marksweep_thread_of(mutator)->space->cards;

    /* While a trace is recorded, the heap has already sent every store to the slow path. */
    if (mutator->heap->observer)
        return;
    mutator->thread.source_order = cards->source_order;
    mutator->thread.target_order = cards->logs_snapshot || cards->marks_all_stores
                                       ? cards->zero_order
                                       : mutator->heap->arena.order;
}
