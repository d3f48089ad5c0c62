/* The list of all heaps in the process, which the handlers for fork and exit go through. */
#pragma once

#include "heap/heap.h"

/* Returns 0, or -errno if the handlers cannot be installed. */
int gca_fork_watch(struct gca_heap *heap);

/* Does nothing for a heap that is not on the list. */
void gca_fork_unwatch(struct gca_heap *heap);

/* Calls `visit` for each heap on the list but the libgc replacement's, with its lock held. */
void gca_for_each_heap(void (*visit)(struct gca_heap *heap, void *data), void *data);

/* For the child of a fork that ran no handlers. The heap's lock must be held across that fork. */
void gca_fork_reset_child(struct gca_heap *heap);
