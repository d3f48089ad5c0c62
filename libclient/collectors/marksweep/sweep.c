/* Unmarks threatened objects, frees unmarked ones, and decides which frames to recycle. */
#include "collectors/marksweep/sweep.h"

#include "system/check.h"

#include <string.h>

/*
 * The paper's rules against card pollution, which is new objects mixing with old ones. Occupancy is
 * in sixteenths of a frame's cells. A frame above RETIRE_OCCUPANCY is retired: nothing is allocated
 * from it. `boundary` waits until the frame is RETIRE_AGE collections old, and then keeps it
 * retired until it is down to RECYCLE_OCCUPANCY.
 */
#define OCCUPANCY_UNITS 16U
#define RETIRE_OCCUPANCY 12U
#define RECYCLE_OCCUPANCY 8U
#define RETIRE_AGE 2
/* Retiring wastes memory, so when memory is short only frames above this occupancy are retired. */
#define RETIRE_OCCUPANCY_WHEN_SHORT 15U
/* Memory is short once the frames in use exceed this many eighths of the heap's share or cap. */
#define SHORT_EIGHTHS 7

/* The first cell that starts at or after an offset into the frame. */
static uint32_t first_cell_from(const struct gca_block *block, uint64_t offset)
{
    return offset ? (uint32_t)min_u64(gca_cell_index(block, offset - 1) + 1, block->cells) : 0;
}

/* Returns how many of the cells [from, end) were marked. */
static uint32_t unmark_cells(struct gca_block *block, uint32_t from, uint32_t end)
{
    uint32_t count = 0;

    for (uint32_t word = from / 64; word * 64 < end; word++) {
        uint64_t bits = gca_marked_bits(block, word) & bits_between(word, from, end);

        block->unmarked[word] |= bits;
        count += count_bits(bits);
    }
    return count;
}

static uint32_t unmark_block(struct gca_cell_space *space, uint32_t frame, uint64_t boundary)
{
    struct gca_block *block = &space->table.blocks[frame];
    uint32_t count = 0;

    if (block->oldest >= boundary)
        return unmark_cells(block, 0, block->cells);
    if (gca_block_is_large(block))
        return 0;
    for (uint64_t card = 0; card < GCA_CARDS_PER_FRAME; card++)
        if (space->cards.times[frame].birth[card] >= boundary)
            count += unmark_cells(block, first_cell_from(block, card * GCA_CARD_BYTES),
                                  first_cell_from(block, (card + 1) * GCA_CARD_BYTES));
    return count;
}

uint64_t gca_threaten(struct gca_cell_space *space, uint64_t boundary)
{
    struct gca_block_table *table = &space->table;
    uint64_t bytes = space->new_bytes, all_bytes = space->heap->statistics.object_bytes;

    /* New objects are unmarked already, so a boundary of `now` leaves nothing to do. */
    for (uint32_t frame = 0; frame < table->arena->frontier && boundary < space->now; frame++) {
        const struct gca_block *block = &table->blocks[frame];

        if (!block->cell_bytes || block->youngest < boundary)
            continue;
        if (!(block->kind & GCA_KIND_UNCOLLECTABLE))
            bytes += unmark_block(space, frame, boundary) * block->cell_bytes;
        gca_block_change_flags(table, frame, GCA_BLOCK_THREATENED, 0);
    }
    return boundary == GCA_FULL_BOUNDARY ? all_bytes : min_u64(bytes, all_bytes);
}

/* Hands the uncollectable cells that the program has freed to this sweep. Returns their bytes. */
static uint64_t unmark_freed_uncollectable(struct gca_cell_space *space)
{
    uint64_t bytes = 0;

    for (void **start; (start = space->freed_uncollectable);) {
        struct gca_cell cell = gca_cell_at(&space->table, start);

        space->freed_uncollectable = *start;
        /* The program may have freed a cell that was free already. */
        if (!cell.block || !gca_is_marked(cell.block, cell.index))
            continue;
        cell.block->unmarked[cell.index / 64] |= bit_for(cell.index);
        space->table.flags[cell.frame] |= GCA_BLOCK_THREATENED;
        bytes += cell.block->cell_bytes;
    }
    return bytes;
}

static void poison(struct gca_block_table *table, uint32_t frame, uint32_t word, uint64_t dead)
{
    uint64_t bytes = table->blocks[frame].cell_bytes;

    for (; dead; dead &= dead - 1) {
        uint32_t index = word * 64 + (uint32_t)__builtin_ctzll(dead);

        memset(gca_block_start(table, frame) + index * bytes, GCA_POISON_BYTE, bytes);
    }
}

static uint32_t free_unmarked_cells(struct gca_block_table *table, uint32_t frame)
{
    struct gca_block *block = &table->blocks[frame];
    uint32_t count = 0;

    for (uint32_t word = 0; word < gca_block_words(block); word++) {
        uint64_t dead = block->unmarked[word];

        if (table->arena->poisoning)
            poison(table, frame, word, dead);
        block->allocated[word] &= ~dead;
        block->unmarked[word] = 0;
        count += count_bits(dead);
    }
    block->allocated_cells = (uint16_t)(block->allocated_cells - count);
    block->holes_released &= count == 0;
    return count;
}

static bool is_above(const struct gca_block *block, unsigned occupancy)
{
    return OCCUPANCY_UNITS * block->allocated_cells > occupancy * block->cells;
}

static bool should_retire(const struct gca_cell_space *space, const struct gca_block *block,
                          bool memory_is_short)
{
    if (block->allocated_cells == block->cells)
        return true;
    if (space->heap->budget.last_resort)
        return false;
    if (memory_is_short || block->kind & GCA_KIND_UNCOLLECTABLE)
        return is_above(block, RETIRE_OCCUPANCY_WHEN_SHORT);
    if (!space->cards.keeps_times)
        return is_above(block, RETIRE_OCCUPANCY);
    if (block->retired)
        return is_above(block, RECYCLE_OCCUPANCY);
    return is_above(block, RETIRE_OCCUPANCY) && block->oldest + RETIRE_AGE <= space->now + 1;
}

static void keep_block(struct gca_cell_space *space, uint32_t frame, bool memory_is_short)
{
    struct gca_block *block = &space->table.blocks[frame];
    /* As in the paper, a frame that is more than half full takes only long-lived objects. */
    bool for_long_lived = space->predicts && !memory_is_short &&
                          block->kind <= GCA_KIND_POINTER_FREE &&
                          is_above(block, RECYCLE_OCCUPANCY);

    block->retired = should_retire(space, block, memory_is_short);
    if (!block->retired)
        gca_block_add_recyclable(&space->table, block,
                                 block->kind | (for_long_lived ? GCA_LONG_LIVED : 0));
    gca_page_release_if_unused(&space->release, frame, space->now);

    bool active = !block->retired && block->youngest == space->now;
    gca_block_change_flags(&space->table, frame, active ? GCA_BLOCK_ACTIVE : 0,
                           GCA_BLOCK_THREATENED | GCA_BLOCK_ACTIVE);
    gca_cards_note_survived(&space->cards, frame);
}

/* The libgc replacement must also save memory whenever its loan does not cover the waste. */
static bool is_memory_short(const struct gca_cell_space *space)
{
    const struct gca_budget *budget = &space->heap->budget;
    uint64_t limit_bytes = min_u64(budget->share_bytes, budget->cap_bytes);

    return (space->release.enabled && !budget->roomy) ||
           space->table.arena->used * GCA_FRAME > limit_bytes / 8 * SHORT_EIGHTHS;
}

/* Returns the bytes that it frees. */
static uint64_t sweep_block(struct gca_cell_space *space, uint32_t frame, bool memory_is_short)
{
    struct gca_block *block = &space->table.blocks[frame];

    gca_block_remove_recyclable(&space->table, block);
    uint64_t bytes = free_unmarked_cells(&space->table, frame) * block->cell_bytes;
    if (block->allocated_cells)
        keep_block(space, frame, memory_is_short);
    else
        gca_cell_space_free_block(space, frame);
    return bytes;
}

static bool is_threatened(const struct gca_block_table *table, uint32_t frame)
{
    return (table->flags[frame] & (GCA_BLOCK_THREATENED | GCA_BLOCK_INNER)) == GCA_BLOCK_THREATENED;
}

static bool must_disclaim(const struct gca_block_table *table, const struct gca_block *block)
{
    return gca_block_kind(table, block)->disclaim;
}

/* Leaves a block to gca_sweep_disclaimed. Returns the bytes that it may free. */
static uint64_t defer_block(struct gca_cell_space *space, const struct gca_block *block)
{
    uint32_t count = 0;

    for (uint32_t word = 0; word < gca_block_words(block); word++)
        count += count_bits(block->unmarked[word]);
    space->disclaimable_bytes += count * block->cell_bytes;
    space->disclaim_due = true;
    return count * block->cell_bytes;
}

uint64_t gca_sweep(struct gca_cell_space *space)
{
    struct gca_block_table *table = &space->table;
    const struct gca_budget *budget = &space->heap->budget;
    bool memory_is_short = is_memory_short(space);
    uint64_t explicit_bytes = unmark_freed_uncollectable(space), bytes = 0;

    /* Go downwards, so that the lowest frames end up first on the lists of recyclable blocks. */
    for (uint32_t frame = table->arena->frontier; frame--;) {
        if (!is_threatened(table, frame))
            table->flags[frame] &= (uint8_t)~GCA_BLOCK_ACTIVE;
        else if (must_disclaim(table, &table->blocks[frame]))
            bytes += defer_block(space, &table->blocks[frame]);
        else
            bytes += sweep_block(space, frame, memory_is_short);
    }
    /* The next cycle allocates size - live bytes. Holes beyond that would stay unused. */
    gca_page_release_rewind(&space->release);
    gca_page_release_holes(
        &space->release,
        sat_sub(*table->hole_bytes, sat_sub(budget->size_bytes, budget->live_bytes)));
    /* The heap subtracts the garbage that we return. Explicitly freed cells are not garbage. */
    space->heap->statistics.object_bytes -= explicit_bytes;
    return bytes - explicit_bytes;
}

static void disclaim_block(struct gca_cell_space *space, uint32_t frame)
{
    const struct gca_block_table *table = &space->table;
    struct gca_block *block = &table->blocks[frame];
    int (*disclaim)(void *) = gca_block_kind(table, block)->disclaim;

    for (uint32_t i = 0; (i = find_bit(block->unmarked, true, i, block->cells)) < block->cells;
         i++) {
        char *start = gca_block_start(table, frame) + i * block->cell_bytes;

        if (!disclaim(start))
            continue;
        gca_bits_write(&block->unmarked[i / 64], block->unmarked[i / 64] & ~bit_for(i));
        gca_cards_note_unscanned(&space->cards, (struct gca_cell){block, frame, i, start});
    }
}

void gca_sweep_disclaimed(struct gca_cell_space *space)
{
    struct gca_block_table *table = &space->table;

    for (uint32_t frame = space->disclaim_due ? table->arena->frontier : 0; frame--;)
        if (is_threatened(table, frame) && must_disclaim(table, &table->blocks[frame])) {
            disclaim_block(space, frame);
            space->heap->statistics.object_bytes -=
                sweep_block(space, frame, is_memory_short(space));
        }
    /* gca_sweep has reported all of these as freed. */
    space->heap->statistics.object_bytes += space->disclaimable_bytes;
    space->disclaimable_bytes = 0;
    space->disclaim_due = false;
}

void gca_sweep_check(const struct gca_block_table *table)
{
    gca_block_table_check(table);
    for (uint32_t frame = 0; frame < table->arena->frontier; frame++) {
        const struct gca_block *block = &table->blocks[frame];

        if (must_disclaim(table, block->head ? &table->blocks[block->head] : block))
            continue;
        GCA_CHECK(!(table->flags[frame] & GCA_BLOCK_THREATENED));
        GCA_CHECK(!block->cell_bytes || block->allocated_cells > 0);
    }
}
