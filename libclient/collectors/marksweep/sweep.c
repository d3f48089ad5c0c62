/* The two passes over the side tables: unmarking before a trace, and reclaiming after it. */
#include "collectors/marksweep/state.h"
#include "heap/budget.h"

#include <string.h>

/* A frame's fill, in sixteenths, above which it is no longer allocated from; and for `boundary`,
 * down to which it must empty before it is again. */
#define RETIRING_FILL 12
#define RETURNING_FILL 8
#define TIGHT_FILL 15
#define RETIRING_AGE 2

static uint32_t first_cell_from(const struct gca_block *block, uint64_t offset)
{
    return offset ? (uint32_t)least(gca_cell_index(block, offset - 1) + 1, block->cells) : 0;
}

static uint32_t unmark(struct gca_block *block, uint32_t from, uint32_t end)
{
    uint32_t count = 0;

    for (uint32_t word = from / 64; word * 64 < end; word++) {
        uint64_t bits = gca_marked_bits(block, word) & bits_between(word, from, end);

        block->unmarked[word] |= bits;
        count += count_bits(bits);
    }
    return count;
}

/* An object has the A value of the card that it starts on. */
static uint32_t unmark_cards(struct gca_marksweep *gc, uint32_t frame, uint64_t boundary)
{
    struct gca_block *block = &gc->blocks[frame];
    uint32_t count = 0;

    if (block->oldest >= boundary)
        return unmark(block, 0, block->cells);
    for (uint64_t card = 0; card < 64 && block->reciprocal; card++)
        if (gc->times[frame].born[card] >= boundary)
            count += unmark(block, first_cell_from(block, card * GCA_CARD),
                            first_cell_from(block, (card + 1) * GCA_CARD));
    return count;
}

uint64_t gca_threaten(struct gca_marksweep *gc, uint64_t boundary)
{
    uint64_t bytes = gc->new_bytes;

    for (uint32_t frame = 0; frame < gc->arena->frontier && boundary < gc->now; frame++) {
        const struct gca_block *block = &gc->blocks[frame];

        if (!block->cell_bytes || block->youngest < boundary)
            continue;
        if (!(block->kind & GCA_UNCOLLECTABLE))
            bytes += unmark_cards(gc, frame, boundary) * block->cell_bytes;
        gca_block_flag(gc, frame, GCA_THREATENED, 0);
    }
    uint64_t all_bytes = gc->heap->statistics.object_bytes;
    return boundary == GCA_DAWN ? all_bytes : least(bytes, all_bytes);
}

static uint64_t take_returned(struct gca_marksweep *gc)
{
    uint64_t bytes = 0;

    for (void **start; (start = gc->returned);) {
        struct gca_cell cell = gca_cell_at(gc, start);

        gc->returned = *start;
        if (!cell.block)
            continue;
        cell.block->unmarked[cell.index / 64] |= bit_for(cell.index);
        gc->flags[cell.frame] |= GCA_THREATENED;
        bytes += cell.block->cell_bytes;
    }
    return bytes;
}

static void poison(struct gca_marksweep *gc, uint32_t frame, uint32_t word, uint64_t dead)
{
    uint64_t bytes = gc->blocks[frame].cell_bytes;

    for (; dead; dead &= dead - 1)
        memset(gca_frame_start(gc->arena, frame) +
                   (word * 64 + (uint32_t)__builtin_ctzll(dead)) * bytes,
               GCA_POISON_BYTE, bytes);
}

static uint32_t drop_unmarked(struct gca_marksweep *gc, uint32_t frame)
{
    struct gca_block *block = &gc->blocks[frame];
    uint32_t count = 0;

    for (uint32_t word = 0; word < gca_block_words(block); word++) {
        uint64_t dead = block->unmarked[word];

        if (gc->arena->poisoning)
            poison(gc, frame, word, dead);
        block->used[word] &= ~dead;
        block->unmarked[word] = 0;
        count += count_bits(dead);
    }
    block->used_cells = (uint16_t)(block->used_cells - count);
    block->holes_released &= count == 0;
    return count;
}

/* The rules against card pollution. They cost memory, so they yield when that is short. */
static bool is_retired(const struct gca_marksweep *gc, const struct gca_block *block, bool tight)
{
    uint32_t fill = 16U * block->used_cells;

    if (block->used_cells == block->cells || gc->heap->budget.last_resort)
        return block->used_cells == block->cells;
    if (tight || block->kind & GCA_UNCOLLECTABLE)
        return fill > TIGHT_FILL * block->cells;
    if (gc->config.boundary && block->retired)
        return fill > RETURNING_FILL * block->cells;
    return fill > RETIRING_FILL * block->cells &&
           (!gc->config.boundary || block->oldest + RETIRING_AGE <= gc->now + 1);
}

static void keep(struct gca_marksweep *gc, uint32_t frame, bool tight)
{
    struct gca_block *block = &gc->blocks[frame];
    bool reserved = gc->config.predict && !tight && !(block->kind & GCA_UNCOLLECTABLE) &&
                    16U * block->used_cells > RETURNING_FILL * block->cells;

    block->retired = is_retired(gc, block, tight);
    if (!block->retired)
        gca_block_offer(gc, block, block->kind | (reserved ? GCA_LASTING : 0));
    gca_sparse_note_offer(gc, frame);
    gca_block_flag(gc, frame, !block->retired && block->youngest == gc->now ? GCA_BUSY : 0,
                   GCA_THREATENED | GCA_BUSY);
    if (!gca_uses_barrier(gc))
        return;
    gc->source_order[frame] = 1;
    for (uint32_t i = gca_frame_span(&gc->arena->frames[frame]); i-- && !gc->config.boundary;)
        gc->arena->order[frame + i] = 1;
}

uint64_t gca_reclaim(struct gca_marksweep *gc)
{
    const struct gca_budget *budget = &gc->heap->budget;
    bool tight =
        (gc->host && !budget->roomy) ||
        gc->arena->used * GCA_FRAME > least(budget->share_bytes, budget->cap_bytes) / 8 * 7;
    uint64_t returned_bytes = take_returned(gc), bytes = 0;

    /* Downwards, so that the lowest frames are the first on offer. */
    for (uint32_t frame = gc->arena->frontier; frame--;) {
        struct gca_block *block = &gc->blocks[frame];

        if ((gc->flags[frame] & (GCA_THREATENED | GCA_INNER)) != GCA_THREATENED) {
            gc->flags[frame] &= (uint8_t)~GCA_BUSY;
            continue;
        }
        gca_block_withdraw(gc, block);
        bytes += drop_unmarked(gc, frame) * block->cell_bytes;
        if (block->used_cells)
            keep(gc, frame, tight);
        else
            gca_block_free(gc, frame);
    }
    /* Holes that the next cycle will not get to are only in the way. */
    gc->unreleased_frames = gc->arena->frontier;
    gca_sparse_release(
        gc, minus(gc->collector.hole_bytes, minus(budget->size_bytes, budget->live_bytes)));
    gc->heap->statistics.object_bytes -= returned_bytes;
    return bytes - returned_bytes;
}
