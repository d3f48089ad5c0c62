/* Marked objects that wait, by frame, to be scanned. */
#include "collectors/marksweep/state.h"

#include <string.h>

void gca_queue_add(struct gca_marksweep *gc, const char *address)
{
    struct gca_marking *marking = &gc->marking;
    struct gca_cell cell = gca_cell_at(gc, address);

    __atomic_fetch_or(&marking->gray[cell.frame][cell.index / 64], bit_for(cell.index),
                      __ATOMIC_RELAXED);
    __atomic_fetch_or(&marking->gray_frames[cell.frame / 64], bit_for(cell.frame),
                      __ATOMIC_RELAXED);
}

/* The queue has only whole cells, so the rest of a long one stays if it can. */
void gca_queue_spill(struct gca_marker *marker)
{
    struct gca_range *half = marker->bottom + GCA_STACK_RANGES / 2, *kept = marker->bottom;

    for (const struct gca_range *range = marker->bottom; range < half; range++)
        if (range->bytes & GCA_REST && kept < marker->bottom + GCA_STACK_RANGES / 4)
            *kept++ = *range;
        else
            gca_queue_add(marker->gc, range->start);
    memmove(kept, half, (size_t)(marker->top - half) * sizeof(*half));
    marker->top -= half - kept;
}

/* Round and round in one direction, so that a frame gathers work while the others are visited. */
bool gca_queue_take(struct gca_marker *marker)
{
    struct gca_marksweep *gc = marker->gc;
    struct gca_marking *marking = &gc->marking;
    uint32_t end = gc->arena->frontier;
    uint32_t frame = find_bit(marking->gray_frames, true, marking->frame, end);

    if (frame == end && (frame = find_bit(marking->gray_frames, true, 0, end)) == end)
        return false;
    flip_bit(marking->gray_frames, frame);
    marking->frame = frame;

    const struct gca_block *block = &gc->blocks[frame];
    for (uint32_t word = gca_block_words(block); word--;)
        for (uint64_t *bits = &marking->gray[frame][word]; *bits; *bits &= *bits - 1) {
            uint64_t index = word * 64 + (uint32_t)__builtin_ctzll(*bits);

            *marker->top++ = (struct gca_range){
                gca_frame_start(gc->arena, frame) + index * block->cell_bytes, block->cell_bytes};
        }
    return true;
}

void gca_queue_clear(struct gca_marker *marker)
{
    do
        marker->top = marker->bottom;
    while (gca_queue_take(marker));
}
