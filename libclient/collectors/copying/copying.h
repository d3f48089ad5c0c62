/*
 * What every copying collector is built on: a write barrier with its slot log, and the state
 * that the evacuator keeps between collections. Such a collector only has to keep its spaces, give
 * them collection orders (heap/space.h), and call gca_evacuate (evacuate.h) from `collect`.
 */
#pragma once

#include "collectors/copying/remset.h"
#include "collectors/copying/workers.h"

struct gca_evacuator;

/* Sees an evacuation's list of condemned frames before they are freed. `data` is the heap's. */
typedef void gca_evacuation_hook(const struct gca_evacuator *evacuator, uint32_t frames,
                                 void *data);

/* The first member of a copying collector's own struct. */
struct gca_copying {
    struct gca_collector collector; /* first, so that the pointers convert */
    struct gca_heap *heap;
    struct gca_collector own; /* the operations as given, some of which `collector` wraps */
    struct gca_remsets remsets;
    struct gca_slot_log log;
    struct gca_workers workers;
    gca_evacuation_hook *on_evacuated;
};

/*
 * Returns `bytes` of memory that start with a struct gca_copying and are otherwise zero, or NULL.
 * `operations` are as in heap/collector.h, except that without `store` they get the barrier of
 * barrier.h, and that `destroy` frees only what the collector has allocated for itself.
 */
void *gca_copying_create(struct gca_heap *heap, size_t bytes,
                         const struct gca_collector *operations);

/* For replays and tests. Does nothing if the heap's collector is not a copying one. */
void gca_copying_set_hook(struct gca_heap *heap, gca_evacuation_hook *on_evacuated);

static inline struct gca_copying *gca_copying_of(struct gca_collector *collector)
{
    return (struct gca_copying *)(void *)collector;
}
