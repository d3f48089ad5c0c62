/* Creates and destroys a heap. */
#pragma once

#include "heap/heap.h"

/*
 * Makes a heap that has no collector yet. The caller sets heap->collector, passes the ephemeron's
 * layout to gca_type_adopt, and calls gca_fork_watch. gca_heap_destroy is safe after any step.
 */
int gca_heap_open(const struct gca_heap_options *options, const struct gca_heap_setup *setup,
                  struct gca_heap **heap);

/* Hands an observer over to a heap that has no collector yet. */
void gca_heap_observe(struct gca_heap *heap, struct gca_observer *observer);
