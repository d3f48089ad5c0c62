/* The start of marking: threatens objects, and marks from everything that is a root for them. */
#pragma once

#include "collectors/marksweep/ambiguous.h"
#include "collectors/marksweep/cell_space.h"
#include "collectors/marksweep/mark.h"

struct gca_root_marking {
    struct gca_cell_space *space;
    struct gca_marker *marker;
    const struct gca_host *host; /* NULL in a typed heap */
    bool precise;                /* there are no ambiguous roots */
    enum gca_queueing queueing;
    struct gca_segments segments;
};

/* Both need the world stopped, and leave the objects that they mark gray. */

/* Threatens the objects with A >= boundary and returns their bytes. Marks from the roots, and from
 * the immune objects that may point to threatened ones. */
uint64_t gca_root_marking_begin(struct gca_root_marking *roots, uint64_t boundary);

/* Marks from the roots outside the heap. `threatens_old` is as in struct gca_host. */
void gca_root_marking_scan(struct gca_root_marking *roots, bool threatens_old);
