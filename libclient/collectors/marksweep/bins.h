/*
 * Thread-local allocation. A thread has a bin for each placement and size class, and each bin has
 * a batch of claimed frames. The thread finds the next run of free cells in those, and bumps a
 * pointer through it. That is the lazy part of sweeping; there are no free lists to build.
 *
 * In a typed heap a run is zeroed at once, for the inline allocator of <gcadvisor/heap.h>. In an
 * untyped one each cell is zeroed as it is taken, so the cache misses overlap with the program's
 * work.
 */
#pragma once

#include "collectors/marksweep/predictor.h"

struct gca_cell_space;

struct gca_bin {
    struct gca_buffer buffer; /* the rest of the current run */
    void *freed; /* cells that the program has freed explicitly, linked through their first word */
    uint32_t cell_bytes;
    uint32_t frame; /* the claimed frame that holds the run, or 0 */
};

struct gca_bins {
    struct gca_bin of[GCA_BUILT_IN_PLACEMENTS][GCA_CLASSES];
    struct gca_bin *of_defined[GCA_DEFINED_KINDS_MAX]; /* NULL until the thread uses the kind */
    struct gca_bin of_context[GCA_PREDICTOR_CONTEXTS];
};

/* `bins` must be zeroed. */
void gca_bins_init(struct gca_bins *bins, const struct gca_classes *classes);
void gca_bins_close(struct gca_bins *bins);

/* A placement's bins, by size class. NULL for a defined kind before gca_bins_provide. */
static inline struct gca_bin *gca_bins_of(struct gca_bins *bins, unsigned placement)
{
    return gca_kind_is_defined(placement) ? bins->of_defined[gca_kind_number(placement)]
                                          : bins->of[placement];
}

/* Needs no lock. Returns the next cell of the bin's frames, zeroed as gca_cell_space_must_zero
 * says; or NULL if there is none, or the bin has paused. It ignores `freed`. */
char *gca_bin_take(struct gca_cell_space *space, struct gca_bin *bin);

/* The rest need the heap's lock. */

/* Makes sure that the thread has bins for the placement. Returns false if there is no memory. */
bool gca_bins_provide(struct gca_bins *bins, unsigned placement, const struct gca_classes *classes);
/* Gives a bin without a frame one that the thread has just claimed. */
void gca_bin_set_frame(struct gca_cell_space *space, struct gca_bin *bin, uint32_t frame);
/* Adds another claimed frame to the batch, to be used after `last`. */
void gca_bin_add_frame(struct gca_cell_space *space, uint32_t last, uint32_t frame);
/* Makes the bin look empty after `cells` more, which must be fewer than its run has. */
void gca_bin_pause(struct gca_cell_space *space, struct gca_bin *bin, uint32_t cells);
/* Gives a bin that has paused the rest of its run. Returns false if it has not paused. */
bool gca_bin_resume(struct gca_cell_space *space, struct gca_bin *bin);
/* Unclaims the bin's frames, and returns their number. */
unsigned gca_bin_flush(struct gca_cell_space *space, struct gca_bin *bin);
/* Flushes every bin, and leaves their explicitly freed cells to the next sweep. */
void gca_bins_flush(struct gca_cell_space *space, struct gca_bins *bins);

/* Moves all cells of the list `from` to the front of the list `to`. */
void gca_free_list_splice(void **from, void **to);
