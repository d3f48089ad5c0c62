/*
 * What every copying collector is built on: a write barrier with its slot log, and the state
 * that the evacuator keeps between collections. Such a collector only has to keep its spaces, give
 * them collection orders (heap/space.h), and call gca_evacuate (evacuate.h) from `collect`.
 */
#pragma once

#include "collectors/copying/state.h"

/*
 * Returns `bytes` of memory that start with a struct gca_copying and are otherwise zero, or NULL.
 * `operations` are as in heap/collector.h, except that without `store` they get the barrier of
 * barrier.h, and that `destroy` frees only what the collector has allocated for itself.
 */
void *gca_copying_create(struct gca_heap *heap, size_t bytes,
                         const struct gca_collector *operations);

/* For replays and tests. Does nothing if the heap's collector is not a copying one. */
void gca_copying_set_hook(struct gca_heap *heap, gca_evacuation_hook *on_evacuated);
