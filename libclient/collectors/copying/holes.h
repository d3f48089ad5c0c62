/*
 * Finds room for copies. Survivors go into the holes of the destination's mapped frames, and then
 * into new frames, which are just frames with one large hole.
 *
 * An object that does not fit in the current hole skips it, and the hole is lost until its frame is
 * next collected. To lose little, larger objects have buffers of their own, as in Blackburn and
 * McKinley's Immix. A frame passes from the largest size class that may still fit to the smallest.
 */
#pragma once

#include "collectors/copying/evacuator.h"

/* Returns a buffer with room for `bytes`, or NULL if the budget or the arena has no more. */
struct gca_copy_buffer *gca_find_room(struct gca_evacuator *evacuator,
                                      struct gca_copy_buffers *buffers, uint64_t bytes);

/* Counts what was copied, and gives the frames' remaining holes back. Only while no tracer runs. */
void gca_close_copy_buffers(struct gca_evacuator *evacuator, struct gca_copy_buffers *buffers);

/* Lets later collections copy into the holes of a frame that was just retained, if that pays. */
void gca_recycle_frame(struct gca_arena *arena, uint32_t frame);
