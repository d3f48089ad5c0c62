/* Closes allocation buffers, and keeps the cursors that allocation contexts share. */
#include "heap/buffers.h"

/* With one context for this many frames, partly filled frames waste little of a heap. */
#define FRAMES_PER_CONTEXT 16

void gca_count_new_objects(struct gca_heap *heap, const char *start, uint64_t bytes)
{
    gca_frame_of(&heap->arena, start)->space->object_bytes += bytes;
    heap->statistics.object_bytes += bytes;
    heap->statistics.allocated_bytes += bytes;
}

void gca_buffer_close(struct gca_mutator *mutator, unsigned context)
{
    struct gca_open_buffer *open = &mutator->buffers[context];
    char **leftover = &mutator->heap->contexts[context].leftover;

    if (!open->start)
        return;
    gca_count_new_objects(mutator->heap, open->start,
                          (uint64_t)(open->buffer.cursor - open->start));
    /*
     * Context 0 is a nursery, whose frames the next collection frees. Frames of other contexts may
     * outlast many collections, so the largest leftover is kept for the next buffer.
     */
    if (context && (!*leftover || gca_room_after(open->buffer.cursor) > gca_room_after(*leftover)))
        *leftover = open->buffer.cursor;
    *open = (struct gca_open_buffer){0};
}

void gca_buffers_close_all(struct gca_mutator *mutator)
{
    struct gca_heap *heap = mutator->heap;

    mutator->thread.fresh = 0;
    if (gca_nonmoving_ops_of(heap))
        gca_nonmoving_ops_of(heap)->close_buffers(mutator);
    for (unsigned context = 0; context <= heap->highest_context; context++)
        gca_buffer_close(mutator, context);
    heap->remembered_slots += mutator->remembered_slots;
    mutator->remembered_slots = 0;
}

void gca_contexts_forget_freed(struct gca_heap *heap)
{
    for (struct gca_allocation_context *context = heap->contexts;
         context <= heap->contexts + heap->highest_context; context++) {
        if (context->pinned_cursor && !gca_frame_of(&heap->arena, context->pinned_cursor)->space)
            context->pinned_cursor = NULL;
        if (context->leftover && !gca_frame_of(&heap->arena, context->leftover)->space)
            context->leftover = NULL;
    }
}

unsigned gca_contexts_afforded(const struct gca_heap *heap)
{
    return (unsigned)clamp(heap->budget.cap_bytes / GCA_FRAME / FRAMES_PER_CONTEXT, 1,
                           GCA_ALLOCATION_CONTEXTS);
}
