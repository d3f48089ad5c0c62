/* The slow path of allocation, which may collect. bins.h has the fast path. */
#pragma once

#include "collectors/marksweep/bins.h"
#include "heap/heap.h"

/*
 * At a safepoint. Returns a cell of at least `bytes`, or NULL if the heap is full. The cell is
 * zeroed as gca_cell_space_must_zero says. `site` is from gca_predictor_site_of, or 0.
 */
char *gca_cell_allocate(struct gca_mutator *mutator, unsigned kind, uint64_t bytes, uint16_t site);
/* The same, but a small cell comes from `bin`, if that is not NULL, rather than from its kind's. */
char *gca_cell_allocate_from(struct gca_mutator *mutator, struct gca_bin *bin, unsigned kind,
                             uint64_t bytes, struct gca_origin origin);

/* The hook of struct gca_collector: whether a recyclable frame can serve the current request. */
bool gca_cell_request_fits_hole(const struct gca_collector *collector);
