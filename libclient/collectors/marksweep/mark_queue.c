/* Moves gray objects between a mark stack and the queue's bitmaps. */
#include "collectors/marksweep/mark_queue.h"

#include <string.h>
#include <sys/mman.h>

static size_t mapping_bytes(const struct gca_block_table *table)
{
    size_t frames = table->arena->count;

    return (frames * GCA_BITMAP_WORDS + (frames + 63) / 64) * sizeof(uint64_t);
}

bool gca_mark_queue_open(struct gca_mark_queue *queue, const struct gca_block_table *table)
{
    *queue = (struct gca_mark_queue){table, gca_map_table(mapping_bytes(table))};
    if (!queue->gray)
        return false;
    queue->gray_frames = (void *)(queue->gray + table->arena->count);
    return true;
}

void gca_mark_queue_close(struct gca_mark_queue *queue)
{
    if (queue->gray)
        munmap(queue->gray, mapping_bytes(queue->table));
}

void gca_mark_queue_add(struct gca_mark_queue *queue, const char *address)
{
    struct gca_cell cell = gca_cell_at(queue->table, address);

    __atomic_fetch_or(&queue->gray[cell.frame][cell.index / 64], bit_for(cell.index),
                      __ATOMIC_RELAXED);
    __atomic_fetch_or(&queue->gray_frames[cell.frame / 64], bit_for(cell.frame), __ATOMIC_RELAXED);
}

/* The queue holds only whole cells, so a queued remainder would be scanned from its cell's start
 * again. Remainders therefore stay, as long as they fill no more than a quarter of the stack. */
void gca_mark_queue_spill(struct gca_mark_queue *queue, struct gca_mark_stack *stack)
{
    struct gca_mark_entry *half = stack->bottom + GCA_MARK_STACK_ENTRIES / 2, *kept = stack->bottom;

    for (const struct gca_mark_entry *entry = stack->bottom; entry < half; entry++)
        if (entry->bytes & GCA_ENTRY_REMAINDER && kept < stack->bottom + GCA_MARK_STACK_ENTRIES / 4)
            *kept++ = *entry;
        else
            gca_mark_queue_add(queue, entry->start);
    memmove(kept, half, (size_t)(stack->top - half) * sizeof(*half));
    stack->top -= half - kept;
}

/* The search goes upwards and wraps around, so a frame gathers work between its visits. */
bool gca_mark_queue_take(struct gca_mark_queue *queue, struct gca_mark_stack *stack)
{
    const struct gca_block_table *table = queue->table;
    uint32_t end = table->arena->frontier;
    uint32_t frame = find_bit(queue->gray_frames, true, queue->current_frame, end);

    if (frame == end && (frame = find_bit(queue->gray_frames, true, 0, end)) == end)
        return false;
    flip_bit(queue->gray_frames, frame);
    queue->current_frame = frame;

    const struct gca_block *block = &table->blocks[frame];
    for (uint32_t word = gca_block_words(block); word--;)
        for (uint64_t *bits = &queue->gray[frame][word]; *bits; *bits &= *bits - 1) {
            uint64_t index = word * 64 + (uint32_t)__builtin_ctzll(*bits);

            *stack->top++ =
                gca_mark_entry_of(block, gca_block_start(table, frame) + index * block->cell_bytes);
        }
    return true;
}

bool gca_mark_queue_is_empty(const struct gca_mark_queue *queue)
{
    uint32_t end = queue->table->arena->frontier;

    return find_bit(queue->gray_frames, true, 0, end) == end;
}
