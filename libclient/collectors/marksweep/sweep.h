/* The two passes over the block table: unmarking before a collection marks, and sweeping after. */
#pragma once

#include "collectors/marksweep/cell_space.h"

/* Unmarks the objects with A >= boundary. Returns their bytes, those of new objects included. */
uint64_t gca_threaten(struct gca_cell_space *space, uint64_t boundary);

/* Frees the objects that are still unmarked, and returns their bytes. It changes only the bitmaps;
 * the allocator clears the cells later. */
uint64_t gca_sweep(struct gca_cell_space *space);

/* Once the threads have resumed: sweeps the kinds with a `disclaim` hook, which gca_sweep skips. */
void gca_sweep_disclaimed(struct gca_cell_space *space);

/* The invariants after a sweep. */
void gca_sweep_check(const struct gca_block_table *table);
