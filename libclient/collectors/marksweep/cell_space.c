/* Takes a frame through its life, and keeps the side tables and the byte counts in step. */
#include "collectors/marksweep/cell_space.h"

#include "system/check.h"

bool gca_cell_space_open(struct gca_cell_space *space, struct gca_heap *heap,
                         const struct gca_marksweep_config *config, uint64_t *hole_bytes)
{
    space->heap = heap;
    space->predicts = config->predict;
    space->now = gca_heap_time(heap);
    space->cards.now = &space->now;
    space->protection.cards = &space->cards;
    space->protection.unprotects_lazily = config->incremental;
    space->table.kinds = &space->kinds;
    space->release.table = &space->table;
    space->release.budget = &heap->budget;
    return gca_block_table_open(&space->table, &heap->arena, hole_bytes) &&
           gca_cards_open(&space->cards, &space->table, config);
}

void gca_cell_space_close(struct gca_cell_space *space)
{
    gca_dirty_pages_close(&space->protection.pages);
    gca_cards_close(&space->cards);
    gca_block_table_close(&space->table);
}

/* Where we must make new frames resident, libgc would reuse the free pages of other size classes.
 * To hold no more than it would, release as many of those. */
static void offset_growth(struct gca_cell_space *space, uint64_t frames)
{
    gca_page_release_holes(&space->release, sat_sub(frames, space->table.arena->idle) * GCA_FRAME);
}

static void note_created(struct gca_cell_space *space, uint32_t frame)
{
    space->table.blocks[frame].oldest = space->now;
    gca_cards_note_created(&space->cards, frame, space->now);
    gca_page_release_tail(&space->release, frame);
}

static void claim(struct gca_cell_space *space, uint32_t frame)
{
    struct gca_block_table *table = &space->table;
    struct gca_block *block = &table->blocks[frame];

    table->arena->unbacked_bytes -= block->released_hole_bytes;
    block->released_hole_bytes = 0;
    block->holes_released = false;
    block->claimed = true;
    block->youngest = space->now;
    table->claimed_frames++;
    space->claimed_bytes += gca_block_hole_bytes(block);
    gca_page_release_note_claim(&space->release);
    gca_block_change_flags(table, frame, GCA_BLOCK_THREATENED, 0);
    gca_cards_note_claimed(&space->cards, frame);
    gca_card_protection_lift(&space->protection, frame);
}

uint32_t gca_cell_space_claim(struct gca_cell_space *space, unsigned placement, unsigned size_class)
{
    struct gca_block *block = gca_block_find_recyclable(&space->table, placement, size_class);
    uint32_t frame;

    if (block) {
        gca_block_remove_recyclable(&space->table, block);
        frame = (uint32_t)(block - space->table.blocks);
    } else {
        offset_growth(space, 1);
        if (!(frame =
                  gca_block_create(&space->table, gca_kind_of_placement(placement), size_class)))
            return 0;
        note_created(space, frame);
    }
    claim(space, frame);
    return frame;
}

uint32_t gca_cell_space_claim_large(struct gca_cell_space *space, unsigned kind, uint64_t bytes)
{
    offset_growth(space, gca_large_cell_frames(&space->table, bytes));

    uint32_t frame = gca_block_create_large(&space->table, kind, bytes);
    if (!frame)
        return 0;
    note_created(space, frame);
    claim(space, frame);
    return frame;
}

void gca_cell_space_unclaim(struct gca_cell_space *space, uint32_t frame, uint32_t end)
{
    struct gca_block *block = &space->table.blocks[frame];
    uint64_t bytes = gca_block_record_allocations(&space->table, frame, end) * block->cell_bytes;

    block->claimed = block->zeroed = false;
    block->withheld_bytes = 0;
    space->table.claimed_frames--;
    space->heap->statistics.object_bytes += bytes;
    space->heap->statistics.allocated_bytes += bytes;
    space->new_bytes += bytes;
    if (space->table.allocates_black)
        space->black_bytes += bytes;
}

void gca_cell_space_free_block(struct gca_cell_space *space, uint32_t frame)
{
    gca_cards_note_destroyed(&space->cards, frame);
    gca_block_destroy(&space->table, frame);
}

void gca_cell_space_free_large(struct gca_cell_space *space, uint32_t frame)
{
    struct gca_block *block = &space->table.blocks[frame];

    /* During incremental marking the object may be on the mark stack, so it is left as garbage. */
    if (space->table.allocates_black) {
        block->kind &= (uint8_t)~GCA_KIND_UNCOLLECTABLE;
        return;
    }
    space->heap->statistics.object_bytes -= block->cell_bytes;
    if (block->youngest == space->now) {
        space->new_bytes = sat_sub(space->new_bytes, block->cell_bytes);
        space->claimed_bytes = sat_sub(space->claimed_bytes, block->cell_bytes);
    }
    gca_cell_space_free_block(space, frame);
}

void gca_cell_space_advance_time(struct gca_cell_space *space)
{
    space->new_bytes = space->claimed_bytes = 0;
    space->now++;
}

void gca_cell_space_check(const struct gca_cell_space *space)
{
    const struct gca_block_table *table = &space->table;
    uint64_t object_bytes = 0;

    gca_block_table_check(table);
    GCA_CHECK(table->claimed_frames == 0 && table->batched_frames == 0);
    for (uint32_t frame = 0; frame < table->arena->frontier; frame++)
        object_bytes += table->blocks[frame].allocated_cells * table->blocks[frame].cell_bytes;
    GCA_CHECK(object_bytes == space->heap->statistics.object_bytes);
}
