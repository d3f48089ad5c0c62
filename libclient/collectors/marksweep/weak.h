/* Decides the ephemerons and finalizers of <gcadvisor/heap.h> at the end of marking. */
#pragma once

#include "collectors/marksweep/mark.h"
#include "heap/heap.h"

/* The registered finalizers, by age. A collection of new objects looks only at the recent ones. */
struct gca_finalizer_lists {
    struct gca_finalization **recent; /* the list to which the heap adds */
    struct gca_finalization *old;     /* their objects have survived a collection */
};

/* Call it once all that the roots reach is marked. It clears the ephemerons with dead keys, queues
 * the finalizers of dead objects, and marks what those objects reach. */
void gca_weak_process(struct gca_heap *heap, struct gca_marking *marking,
                      struct gca_finalizer_lists *finalizers, bool threatens_old);
