/* Size classes, and a frame's life: claimed by a thread, given back, on offer again, freed. */
#include "collectors/marksweep/state.h"

#include <string.h>

/* libgc rounds up to pages, so between a third and a half of a frame it has one more size. */
#define THREE_PAGES (12 * 1024)

/* Steps of a word, then of 16 bytes, then of an eighth and as far as the frame allows. */
static uint32_t next_size(uint32_t bytes)
{
    if (bytes < 256)
        return bytes + (bytes < 128 ? 8 : 16);
    uint32_t cells = (uint32_t)most(GCA_FRAME / (bytes + bytes / 8), 2);
    if (cells == 2 && bytes < THREE_PAGES)
        return THREE_PAGES;
    return (uint32_t)GCA_FRAME / cells / 16 * 16;
}

void gca_classes_init(struct gca_classes *classes)
{
    uint8_t size_class = 0;

    classes->bytes[0] = GCA_CELL_MIN;
    for (size_t words = 0; words < COUNT_OF(classes->of_words); words++) {
        if (words * GCA_WORD > classes->bytes[size_class]) {
            classes->bytes[size_class + 1] = (uint16_t)next_size(classes->bytes[size_class]);
            size_class++;
        }
        classes->of_words[words] = size_class;
    }
}

static uint64_t hole_bytes(const struct gca_block *block)
{
    return (uint64_t)(block->cells - block->used_cells) * block->cell_bytes;
}

void gca_block_offer(struct gca_marksweep *gc, struct gca_block *block, unsigned lane)
{
    LIST_INSERT_HEAD(&gc->offered[lane][block->size_class], block, link);
    gc->collector.hole_bytes += hole_bytes(block) - block->released_bytes;
}

void gca_block_withdraw(struct gca_marksweep *gc, struct gca_block *block)
{
    if (!block->link.le_prev)
        return;
    LIST_REMOVE(block, link);
    block->link.le_prev = NULL;
    gc->collector.hole_bytes -= hole_bytes(block) - block->released_bytes;
}

struct gca_block *gca_block_on_offer(const struct gca_marksweep *gc, unsigned lane,
                                     unsigned size_class)
{
    struct gca_block *block = LIST_FIRST(&gc->offered[lane][size_class]);

    return block ? block : LIST_FIRST(&gc->offered[lane % GCA_LASTING][size_class]);
}

void gca_block_flag(struct gca_marksweep *gc, uint32_t frame, unsigned set, unsigned cleared)
{
    for (uint32_t i = gca_frame_span(&gc->arena->frames[frame]); i--;)
        gc->flags[frame + i] = (uint8_t)((gc->flags[frame + i] & ~cleared) | set);
}

static uint32_t take_frames(struct gca_marksweep *gc, uint32_t count, unsigned kind)
{
    /* Where the heap is about to grow, libgc would use the free pages of other size classes. */
    gca_sparse_release(gc, minus(count, gc->arena->idle) * GCA_FRAME);

    uint32_t first = gca_arena_take(gc->arena, count);

    if (first == GCA_NO_FRAME)
        return 0;
    for (uint32_t frame = first; frame < first + count; frame++) {
        gc->arena->frames[frame].space = &gc->space;
        gc->blocks[frame].head = frame == first ? 0 : first;
        gc->flags[frame] |=
            (frame == first ? 0 : GCA_INNER) | (kind & GCA_ATOMIC ? 0 : GCA_POINTERS);
        /* The barrier passes over a frame until it has been through a collection. */
        if (gc->config.boundary && !(kind & GCA_ATOMIC))
            gc->dirty[frame] = GCA_ALL_CARDS;
    }

    struct gca_block *block = &gc->blocks[first];
    block->kind = (uint8_t)kind;
    block->pristine = !gc->arena->frames[first].written;
    block->oldest = gc->now;
    return first;
}

static void begin_claim(struct gca_marksweep *gc, uint32_t frame)
{
    struct gca_block *block = &gc->blocks[frame];

    gc->arena->unbacked_bytes -= block->released_bytes;
    block->released_bytes = 0;
    block->holes_released = false;
    block->claimed = true;
    gc->open_frames++;
    gca_sparse_note_claim(gc);
    block->youngest = gc->now;
    gc->claimed_bytes += hole_bytes(block);
    gca_block_flag(gc, frame, GCA_THREATENED, 0);
    gca_cards_open(gc, frame, gca_frame_span(&gc->arena->frames[frame]));
}

uint32_t gca_block_claim(struct gca_marksweep *gc, unsigned lane, unsigned size_class)
{
    struct gca_block *block = gca_block_on_offer(gc, lane, size_class);
    uint32_t frame =
        block ? (uint32_t)(block - gc->blocks) : take_frames(gc, 1, lane % GCA_LASTING);

    if (block) {
        gca_block_withdraw(gc, block);
    } else if (frame) {
        block = &gc->blocks[frame];
        block->size_class = (uint8_t)size_class;
        block->cell_bytes = gc->classes.bytes[size_class];
        block->cells = (uint16_t)(GCA_FRAME / block->cell_bytes);
        block->reciprocal = (uint32_t)(UINT32_MAX / block->cell_bytes + 1);
        gca_sparse_trim(gc, frame);
    } else {
        return 0;
    }
    begin_claim(gc, frame);
    return frame;
}

uint32_t gca_block_claim_large(struct gca_marksweep *gc, unsigned kind, uint64_t bytes)
{
    uint32_t count = (uint32_t)((bytes + GCA_FRAME - 1) / GCA_FRAME);
    uint32_t frame = take_frames(gc, count, kind);

    if (!frame)
        return 0;
    gc->arena->frames[frame].run = count;
    gc->blocks[frame].cell_bytes = bytes;
    gc->blocks[frame].cells = 1;
    gca_sparse_trim(gc, frame);
    if (gc->config.boundary)
        gc->times[frame].born[0] = (uint32_t)least(gc->now, UINT32_MAX);
    begin_claim(gc, frame);
    return frame;
}

void gca_block_give_back(struct gca_marksweep *gc, uint32_t frame, uint32_t end)
{
    struct gca_block *block = &gc->blocks[frame];
    bool marked = block->kind & GCA_UNCOLLECTABLE || gc->tracing.under_way;
    uint32_t count = 0;

    /* In this order, so that the barrier never takes a new object for a marked one. */
    for (uint32_t word = 0; word * 64 < end; word++) {
        uint64_t taken = ~block->used[word] & bits_between(word, 0, end);

        if (!marked)
            gca_bits_write(&block->unmarked[word], block->unmarked[word] | taken);
        gca_bits_write(&block->used[word], block->used[word] | taken);
        count += count_bits(taken);
    }
    block->used_cells = (uint16_t)(block->used_cells + count);
    block->claimed = block->pristine = false;
    gc->open_frames--;

    uint64_t bytes = count * block->cell_bytes;
    gc->heap->statistics.object_bytes += bytes;
    gc->heap->statistics.allocated_bytes += bytes;
    gc->new_bytes += bytes;
    if (gc->tracing.under_way)
        gc->tracing.excluded_bytes += bytes;
}

void gca_block_free(struct gca_marksweep *gc, uint32_t first)
{
    uint32_t count = gca_frame_span(&gc->arena->frames[first]);
    struct gca_block *block = &gc->blocks[first];

    memset(block->used, 0, gca_block_words(block) * sizeof(uint64_t));
    memset(block->unmarked, 0, gca_block_words(block) * sizeof(uint64_t));
    block->cell_bytes = block->reciprocal = block->cells = block->used_cells = 0;
    gc->arena->unbacked_bytes -= (uint64_t)block->tail_bytes + block->released_bytes;
    block->tail_bytes = block->released_bytes = 0;
    block->retired = false;
    for (uint32_t frame = first; frame < first + count; frame++) {
        gc->blocks[frame].head = gc->source_order[frame] = 0;
        gc->blocks[frame].latest_target = gc->dirty[frame] = 0;
        gc->flags[frame] &= GCA_WATCHED;
    }
    gca_arena_free(gc->arena, first, count);
}

void gca_block_free_large(struct gca_marksweep *gc, uint32_t frame)
{
    struct gca_block *block = &gc->blocks[frame];

    /* A trace in steps may be about to scan it. */
    if (gc->tracing.under_way) {
        block->kind &= (uint8_t)~GCA_UNCOLLECTABLE;
        return;
    }
    gc->heap->statistics.object_bytes -= block->cell_bytes;
    if (block->youngest == gc->now) {
        gc->new_bytes = minus(gc->new_bytes, block->cell_bytes);
        gc->claimed_bytes = minus(gc->claimed_bytes, block->cell_bytes);
    }
    gca_block_free(gc, frame);
}
