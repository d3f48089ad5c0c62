/* What a copying collector keeps between collections for the barrier and the evacuator. */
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

static inline struct gca_copying *gca_copying_of(struct gca_collector *collector)
{
    return (struct gca_copying *)(void *)collector;
}
