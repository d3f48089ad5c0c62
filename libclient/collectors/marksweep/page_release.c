/* Chooses the free pages to release, and accounts for them in the block and the arena. */
#include "collectors/marksweep/page_release.h"

#include <sys/mman.h>
#include <unistd.h>

/* This many claimed frames may be wholly resident. They fit in the least surplus with which the
 * libgc replacement starts. */
#define WHOLE_FRAMES_MAX 32

/* While the heap's loan covers huge pages, it covers these free pages too. Releasing them would
 * only cause faults. */
static bool is_wanted(const struct gca_page_release *release)
{
    return release->enabled && !release->budget->roomy;
}

void gca_page_release_note_claim(struct gca_page_release *release)
{
    atomic_store_explicit(&release->short_runs,
                          is_wanted(release) &&
                              release->table->claimed_frames - release->table->batched_frames >
                                  WHOLE_FRAMES_MAX,
                          memory_order_relaxed);
    atomic_store_explicit(&release->lazy_frames, release->enabled && !is_wanted(release),
                          memory_order_relaxed);
}

/* Releases the whole pages between two offsets into a frame, and returns their bytes. */
static uint16_t release_range(char *frame, uint64_t from, uint64_t to, bool may_be_resident)
{
    uint64_t page = (uint64_t)getpagesize();

    from += -from % page;
    to -= to % page;
    if (from >= to || (may_be_resident && madvise(frame + from, to - from, MADV_DONTNEED) < 0))
        return 0;
    return (uint16_t)(to - from);
}

void gca_page_release_tail(struct gca_page_release *release, uint32_t first)
{
    struct gca_block_table *table = release->table;
    struct gca_block *block = &table->blocks[first];
    uint32_t inner_frames = gca_block_span(table, first) - 1, last = first + inner_frames;

    if (!is_wanted(release))
        return;
    block->released_tail_bytes = release_range(
        gca_block_start(table, last), block->cells * block->cell_bytes - inner_frames * GCA_FRAME,
        GCA_FRAME, table->arena->frames[last].written);
    table->arena->unbacked_bytes += block->released_tail_bytes;
}

/* Returns the bytes newly released. Holes only grow until the block is claimed again, so the pages
 * that were released before are among those that this finds. */
static uint64_t release_block_holes(struct gca_block_table *table, uint32_t frame)
{
    struct gca_block *block = &table->blocks[frame];
    uint64_t bytes = 0, before = block->released_hole_bytes, page = (uint64_t)getpagesize();

    /* There are far fewer pages than holes, so the search goes by page. */
    for (uint64_t offset = 0; offset < block->cells * block->cell_bytes; offset += page) {
        uint32_t from = gca_cell_index(block, offset);
        uint64_t end = find_bit(block->allocated, true, from, block->cells) * block->cell_bytes;

        if (end < offset + page)
            continue;
        bytes += release_range(gca_block_start(table, frame), offset, end, true);
        offset = end - end % page;
    }
    bytes = sat_sub(bytes, before);
    block->released_hole_bytes = (uint16_t)(before + bytes);
    block->holes_released = true;
    table->arena->unbacked_bytes += bytes;
    *table->hole_bytes -= bytes;
    return bytes;
}

static bool has_resident_holes(const struct gca_block *block)
{
    return gca_block_is_recyclable(block) && !block->holes_released;
}

void gca_page_release_if_unused(struct gca_page_release *release, uint32_t frame, uint64_t now)
{
    const struct gca_block *block = &release->table->blocks[frame];

    if (is_wanted(release) && has_resident_holes(block) && block->youngest < now)
        release_block_holes(release->table, frame);
}

void gca_page_release_rewind(struct gca_page_release *release)
{
    release->cursor = release->table->arena->frontier;
}

void gca_page_release_holes(struct gca_page_release *release, uint64_t bytes)
{
    /* Go downwards, because the allocator recycles the lowest frames first. */
    for (; is_wanted(release) && bytes && release->cursor; release->cursor--) {
        uint32_t frame = release->cursor - 1;

        if (has_resident_holes(&release->table->blocks[frame]))
            bytes = sat_sub(bytes, release_block_holes(release->table, frame));
    }
}
