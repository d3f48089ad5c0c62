/* Finds the roots on threads' and fibers' stacks, when the world has stopped. */
#pragma once

#include "heap/heap.h"

/* Returns 0 or -ENOMEM. Closing is safe in either case, and also without opening. */
int gca_stacks_open(struct gca_heap *heap);
void gca_stacks_close(struct gca_heap *heap);

/* Must precede gca_visit_roots. It holds until the mutators resume, or the collection ends. */
void gca_stacks_find_roots(struct gca_mutator *stopper);

/* Passes each stack that is in use. Needs `heap->stacks.scanned`. */
void gca_stacks_for_each(struct gca_heap *heap,
                         void (*visit)(void *data, const struct gca_context *context), void *data);
