/*
 * Gives back the free pages of frames that are in use. libgc's blocks are single pages, so without
 * this a heap that stands in for it would need more memory for the same objects: for the rest of a
 * large object's last frame, for frames that a few survivors pin, and for each thread's open ones.
 */
#include "collectors/marksweep/state.h"

#include <sys/mman.h>
#include <unistd.h>

/* This many open frames fit in the least surplus with which our collector stands in. */
#define OPEN_FRAMES_FREE 32

/* While the loan covers huge pages it covers this waste too, and the pages would only fault again.
 */
static bool is_wanted(const struct gca_marksweep *gc)
{
    return gc->host && !gc->heap->budget.roomy;
}

void gca_sparse_note_claim(struct gca_marksweep *gc)
{
    atomic_store_explicit(&gc->short_runs, is_wanted(gc) && gc->open_frames > OPEN_FRAMES_FREE,
                          memory_order_relaxed);
}

/* Returns the bytes of the whole pages between two offsets, which are then not resident. */
static uint16_t discard(const struct gca_marksweep *gc, uint32_t frame, uint64_t from, uint64_t to,
                        bool resident)
{
    uint64_t page = (uint64_t)getpagesize();

    from += -from % page;
    to -= to % page;
    if (from >= to || (resident && madvise(gca_frame_start(gc->arena, frame) + from, to - from,
                                           MADV_DONTNEED) < 0))
        return 0;
    return (uint16_t)(to - from);
}

void gca_sparse_trim(struct gca_marksweep *gc, uint32_t first)
{
    struct gca_block *block = &gc->blocks[first];
    uint32_t inner = gca_frame_span(&gc->arena->frames[first]) - 1;

    if (!is_wanted(gc))
        return;
    block->tail_bytes =
        discard(gc, first + inner, block->cells * block->cell_bytes - inner * GCA_FRAME, GCA_FRAME,
                gc->arena->frames[first + inner].written);
    gc->arena->unbacked_bytes += block->tail_bytes;
}

/* Returns the bytes newly given back. Holes only grow while a frame is on offer. */
static uint64_t release_holes(struct gca_marksweep *gc, uint32_t frame)
{
    struct gca_block *block = &gc->blocks[frame];
    uint64_t bytes = 0, before = block->released_bytes;

    for (uint32_t from = 0, end;
         (from = find_bit(block->used, false, from, block->cells)) < block->cells; from = end) {
        end = find_bit(block->used, true, from, block->cells);
        bytes += discard(gc, frame, from * block->cell_bytes, end * block->cell_bytes, true);
    }
    bytes = minus(bytes, before);
    block->released_bytes = (uint16_t)(before + bytes);
    block->holes_released = true;
    gc->arena->unbacked_bytes += bytes;
    gc->collector.hole_bytes -= bytes;
    return bytes;
}

static bool has_resident_holes(const struct gca_block *block)
{
    return block->link.le_prev && !block->holes_released;
}

void gca_sparse_note_offer(struct gca_marksweep *gc, uint32_t frame)
{
    if (is_wanted(gc) && has_resident_holes(&gc->blocks[frame]) &&
        gc->blocks[frame].youngest < gc->now)
        release_holes(gc, frame);
}

void gca_sparse_release(struct gca_marksweep *gc, uint64_t bytes)
{
    /* From the top, since the lowest frames are allocated from first. */
    for (; is_wanted(gc) && bytes && gc->unreleased_frames; gc->unreleased_frames--) {
        uint32_t frame = gc->unreleased_frames - 1;

        if (has_resident_holes(&gc->blocks[frame]))
            bytes = minus(bytes, release_holes(gc, frame));
    }
}
