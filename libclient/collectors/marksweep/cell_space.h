/*
 * The space that objects are allocated in: the block table, and the tables that follow its frames.
 *
 * A thread claims a whole frame and allocates from it without the lock. When it unclaims the frame,
 * the cells that it took become objects in the block table. A sweep then frees the frame, makes it
 * recyclable, or retires it. All functions need the heap's lock.
 */
#pragma once

#include "collectors/marksweep/card_protection.h"
#include "collectors/marksweep/page_release.h"
#include "collectors/marksweep/predictor.h"

struct gca_cell_space {
    struct gca_cards cards;
    struct gca_block_table table;
    struct gca_card_protection protection;
    struct gca_page_release release;
    struct gca_heap *heap;
    bool untyped;      /* objects have no header, and every word of one may be a pointer */
    bool predicts;     /* `predictor` is in use */
    bool disclaim_due; /* the sweep has left blocks for gca_sweep_disclaimed */

    uint64_t now;                /* the paper's currentTime: 1 + the collections so far */
    uint64_t new_bytes;          /* in objects made since the last collection */
    uint64_t claimed_bytes;      /* in the free cells of the frames claimed since then */
    uint64_t disclaimable_bytes; /* in the unmarked objects that await gca_sweep_disclaimed */
    uint64_t black_bytes;        /* in objects made during this incremental marking */
    /* Uncollectable cells that the program has freed, linked through their first word. */
    void *freed_uncollectable;

    struct gca_kinds kinds;
    struct gca_predictor predictor;
};

/* `space` must be zeroed. Returns false if there is no memory; closing is then still safe. */
bool gca_cell_space_open(struct gca_cell_space *space, struct gca_heap *heap,
                         const struct gca_marksweep_config *config, uint64_t *hole_bytes);
void gca_cell_space_close(struct gca_cell_space *space);

/* Claims a recyclable frame, or else a new one. Returns 0 if the arena has no room. */
uint32_t gca_cell_space_claim(struct gca_cell_space *space, unsigned placement,
                              unsigned size_class);
/* Claims frames for one large cell, and returns the first; or 0. */
uint32_t gca_cell_space_claim_large(struct gca_cell_space *space, unsigned kind, uint64_t bytes);
/* The thread has allocated all the free cells with an index below `end`. */
void gca_cell_space_unclaim(struct gca_cell_space *space, uint32_t frame, uint32_t end);

/* Frees a block in which the sweep found no survivor. */
void gca_cell_space_free_block(struct gca_cell_space *space, uint32_t frame);
/* Frees a large object because the program says so. */
void gca_cell_space_free_large(struct gca_cell_space *space, uint32_t frame);

/* Ends the cycle, after a collection. */
void gca_cell_space_advance_time(struct gca_cell_space *space);

/* The invariants at the start of a collection, when every thread has unclaimed its frames. */
void gca_cell_space_check(const struct gca_cell_space *space);

/* Like libgc, an untyped heap hands out pointer-free objects without clearing them. */
static inline bool gca_cell_space_must_zero(const struct gca_cell_space *space,
                                            const struct gca_block *block)
{
    return !space->untyped || !(block->kind & GCA_KIND_POINTER_FREE) ||
           gca_block_kind(&space->table, block)->zeroed;
}
