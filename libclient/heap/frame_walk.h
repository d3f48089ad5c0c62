/* Finds the objects in frames that the heap lays out itself. Every buffer must be closed. */
#pragma once

#include "heap/heap.h"

/*
 * The object after `previous` in a frame that is in use, or with NULL the first; NULL after the
 * last. Objects that a collection has found dead are left out. It trusts the header of `previous`.
 */
char *gca_frame_next_object(const struct gca_heap *heap, uint32_t frame, char *previous);

/* The object whose header or fields contain any address at all; otherwise NULL. */
char *gca_object_containing(const struct gca_heap *heap, const void *address);
