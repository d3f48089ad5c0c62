/* Maintains the dirty bits, the inline barrier's tables, and the A and F values. */
#include "collectors/marksweep/cards.h"

#include "system/check.h"

#include <string.h>
#include <sys/mman.h>

/* The inline barrier uses one entry past the last frame, for addresses outside the heap. */
static size_t entries(const struct gca_block_table *table)
{
    return table->arena->count + UINT64_C(1);
}

static size_t mapping_bytes(const struct gca_block_table *table)
{
    return entries(table) *
           (sizeof(struct gca_card_times) + sizeof(uint64_t) + 2 * sizeof(uint32_t));
}

bool gca_cards_open(struct gca_cards *cards, struct gca_block_table *table,
                    const struct gca_marksweep_config *config)
{
    cards->table = table;
    cards->source = config->dirty;
    cards->keeps_times = config->boundary;
    if (!(cards->times = gca_map_table(mapping_bytes(table))))
        return false;
    cards->dirty = (void *)(cards->times + entries(table));
    cards->source_order = (void *)(cards->dirty + entries(table));
    cards->zero_order = cards->source_order + entries(table);
    return true;
}

void gca_cards_close(struct gca_cards *cards)
{
    if (cards->times)
        munmap(cards->times, mapping_bytes(cards->table));
}

static uint32_t card_time(uint64_t time)
{
    return (uint32_t)min_u64(time, GCA_CARD_TIME_MAX);
}

void gca_cards_note_created(struct gca_cards *cards, uint32_t frame, uint64_t now)
{
    const struct gca_block *block = &cards->table->blocks[frame];

    if (!cards->keeps_times && !cards->marks_all_stores)
        return;
    if (cards->keeps_times && gca_block_is_large(block))
        cards->times[frame].birth[0] = card_time(now);
    /* The barrier ignores a frame until it survives a collection, which must compute its F values.
     * So all its cards start dirty. Incremental update likewise needs the stores into it. */
    if (block->kind & GCA_KIND_POINTER_FREE)
        return;
    for (uint32_t i = gca_block_span(cards->table, frame); i--;) {
        cards->dirty[frame + i] = GCA_ALL_CARDS;
        if (cards->keeps_times)
            memset(cards->times[frame + i].latest_target, 0, sizeof(cards->times->latest_target));
    }
}

/* The frame will hold new objects, so the barrier must see stores of pointers to it. */
void gca_cards_note_claimed(struct gca_cards *cards, uint32_t frame)
{
    for (uint32_t i = gca_block_span(cards->table, frame); i--;)
        __atomic_store_n(&cards->table->arena->order[frame + i], 0, __ATOMIC_RELAXED);
}

/* The barrier must now see stores into the frame. `sticky` can ignore stores of pointers to it,
 * since it holds no new objects; `boundary` cannot, since any store may raise an F value. */
void gca_cards_note_survived(struct gca_cards *cards, uint32_t frame)
{
    if (!gca_cards_use_barrier(cards))
        return;
    cards->source_order[frame] = 1;
    if (!cards->keeps_times)
        for (uint32_t i = gca_block_span(cards->table, frame); i--;)
            cards->table->arena->order[frame + i] = 1;
}

void gca_cards_note_destroyed(struct gca_cards *cards, uint32_t frame)
{
    for (uint32_t i = gca_block_span(cards->table, frame); i--;)
        cards->dirty[frame + i] = cards->source_order[frame + i] = 0;
}

void gca_cards_set_birth(struct gca_cards *cards, uint32_t frame, uint32_t from, uint32_t end,
                         uint64_t now)
{
    const struct gca_block *block = &cards->table->blocks[frame];
    uint64_t bytes = block->cell_bytes;
    uint64_t card = from ? (from - 1) * bytes / GCA_CARD_BYTES + 1 : 0;
    uint64_t end_card = end < block->cells ? end * bytes / GCA_CARD_BYTES : GCA_CARDS_PER_FRAME;

    for (; card < end_card; card++)
        cards->times[frame].birth[card] = card_time(now);
}

static void set_latest_targets(struct gca_cards *cards, uint32_t frame, uint64_t selected,
                               uint32_t time)
{
    for (; selected; selected &= selected - 1)
        cards->times[frame].latest_target[__builtin_ctzll(selected)] = time;
}

void gca_cards_forget_targets(struct gca_cards *cards, uint32_t frame, uint64_t selected)
{
    cards->dirty[frame] |= selected;
    if (cards->table->blocks[frame].latest_target)
        set_latest_targets(cards, frame, selected, 0);
}

void gca_cards_summarize_targets(struct gca_cards *cards)
{
    const struct gca_block_table *table = cards->table;

    for (uint32_t frame = 0; cards->recomputes_targets && frame < table->arena->frontier; frame++) {
        uint32_t largest = 0;

        if (!(table->flags[frame] & GCA_BLOCK_HAS_POINTERS) ||
            !(cards->dirty[frame] || table->flags[frame] & GCA_BLOCK_THREATENED))
            continue;
        for (unsigned card = 0; card < GCA_CARDS_PER_FRAME; card++)
            largest = (uint32_t)max_u64(largest, cards->times[frame].latest_target[card]);
        table->blocks[frame].latest_target = largest;
    }
}

void gca_cards_note_unscanned(struct gca_cards *cards, struct gca_cell cell)
{
    uint32_t now = card_time(*cards->now);

    if (!cards->keeps_times || cell.block->kind & GCA_KIND_POINTER_FREE)
        return;
    for (const char *at = cell.start; at < cell.start + cell.block->cell_bytes;
         at += GCA_CARD_BYTES - (uintptr_t)at % GCA_CARD_BYTES) {
        uint32_t frame = gca_frame_index(cards->table->arena, at);

        __atomic_store_n(&cards->times[frame].latest_target[gca_card_of(at)], now,
                         __ATOMIC_RELAXED);
        __atomic_store_n(&cards->table->blocks[frame].latest_target, now, __ATOMIC_RELAXED);
    }
}

void gca_cards_clean_frame(struct gca_cards *cards, uint32_t frame)
{
    if (cards->keeps_times && !cards->recomputes_targets && gca_cards_are_tracked(cards)) {
        set_latest_targets(cards, frame, cards->dirty[frame], card_time(*cards->now));
        cards->table->blocks[frame].latest_target = card_time(*cards->now);
    }
    cards->dirty[frame] = 0;
    if (gca_cards_use_barrier(cards))
        cards->source_order[frame] = 1;
}

void gca_cards_clean_all(struct gca_cards *cards)
{
    const struct gca_block_table *table = cards->table;
    bool bounds_targets = cards->keeps_times && !cards->recomputes_targets;

    for (uint32_t frame = 0, end = table->arena->frontier; frame < end; frame++) {
        /* The barrier marks no card for a store into a new object. */
        if (bounds_targets && table->flags[frame] & GCA_BLOCK_HAS_POINTERS &&
            table->blocks[frame].youngest == *cards->now)
            cards->dirty[frame] = GCA_ALL_CARDS;
        if (cards->dirty[frame])
            gca_cards_clean_frame(cards, frame);
    }
    cards->recomputes_targets = false;
}

/* A collection threatens a whole block if oldest >= boundary. An object with a lower A value would
 * then be threatened, while a card that points to it had F < boundary and was not scanned. */
static void check_births(const struct gca_cards *cards, uint32_t frame)
{
    const struct gca_block *block = &cards->table->blocks[frame];

    for (unsigned card = 0; card < (gca_block_is_large(block) ? 1 : GCA_CARDS_PER_FRAME); card++) {
        GCA_CHECK(cards->times[frame].birth[card] >= card_time(block->oldest));
        GCA_CHECK(cards->times[frame].birth[card] <= block->youngest);
    }
}

static void check_latest_targets(const struct gca_cards *cards, uint32_t frame, uint64_t now)
{
    uint64_t largest_f = 0;

    for (unsigned card = 0; card < GCA_CARDS_PER_FRAME; card++)
        largest_f = max_u64(largest_f, cards->times[frame].latest_target[card]);
    GCA_CHECK(largest_f <= now);
    /* A collection skips the whole frame if the block's value is below its boundary. */
    GCA_CHECK(largest_f == cards->table->blocks[frame].latest_target);
}

/* F(card) >= A(target) for every pointer needs types to check: see gca_card_barrier_covers. */
void gca_cards_check(const struct gca_cards *cards, uint64_t now)
{
    const struct gca_block_table *table = cards->table;

    for (uint32_t frame = 0; frame < table->arena->frontier; frame++) {
        const struct gca_block *block = &table->blocks[frame];
        bool has_pointers = table->flags[frame] & GCA_BLOCK_HAS_POINTERS;

        GCA_CHECK(!cards->dirty[frame]);
        if (block->cell_bytes && has_pointers && gca_cards_use_barrier(cards))
            GCA_CHECK(cards->source_order[frame] == 1);
        if (block->cell_bytes && cards->keeps_times)
            check_births(cards, frame);
        if (has_pointers && cards->keeps_times && gca_cards_are_tracked(cards))
            check_latest_targets(cards, frame, now);
    }
}
