/* The slow path of allocation, which may collect. bins.h has the fast path. */
#pragma once

#include "heap/heap.h"

/*
 * At a safepoint. Returns a cell of at least `bytes`, or NULL if the heap is full. The cell is
 * zeroed as gca_cell_space_must_zero says. `site` is from gca_predictor_site_of, or 0.
 */
char *gca_cell_allocate(struct gca_mutator *mutator, unsigned kind, uint64_t bytes, uint32_t site);

/* The hook of struct gca_collector: whether a recyclable frame can serve the current request. */
bool gca_cell_request_fits_hole(const struct gca_collector *collector);
