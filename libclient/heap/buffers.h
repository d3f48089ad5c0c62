/* Bookkeeping for allocation buffers and contexts. Every function needs the heap's lock. */
#pragma once

#include "heap/heap.h"

/* How many more bytes of objects fit in the cursor's frame. */
static inline uint64_t gca_room_after(const char *cursor)
{
    return GCA_FRAME_ROOM - (uintptr_t)cursor % GCA_FRAME;
}

/* Adds the new objects at `start` to the byte counts of their space and of the heap. */
void gca_count_new_objects(struct gca_heap *heap, const char *start, uint64_t bytes);

/* Closes the thread's buffer for one context, if it is open, and counts the objects in it. */
void gca_buffer_close(struct gca_mutator *mutator, unsigned context);
void gca_buffers_close_all(struct gca_mutator *mutator);

/* Drops the contexts' cursors into free frames. A collector must call it after freeing frames. */
void gca_contexts_forget_freed(struct gca_heap *heap);

/* How many contexts the hard cap has room for, given that each leaves frames partly filled. */
unsigned gca_contexts_afforded(const struct gca_heap *heap);
