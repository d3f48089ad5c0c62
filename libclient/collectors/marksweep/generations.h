/*
 * The generational policy: when the nursery is full, and how far back a collection goes. The
 * nursery is not a place, but the objects made since the last collection.
 */
#pragma once

#include "collectors/marksweep/cell_space.h"

struct gca_generations {
    const struct gca_cell_space *space;
    const struct gca_marksweep_config *config;
    uint64_t requested_boundary; /* by the program, for the next collection; or UNLIMITED */
    uint64_t nursery_bytes;      /* the adapted size, before its bounds are applied */
    uint64_t after_full;         /* the time just after the last full collection */

    /* The last collection. */
    uint64_t last_boundary;
    uint64_t resumed_ns;     /* when it ended */
    uint64_t old_bytes;      /* the heap's footprint then */
    uint64_t promoted_bytes; /* how much it added to old_bytes; 0 if it was full */
};

void gca_generations_init(struct gca_generations *generations, const struct gca_cell_space *space,
                          const struct gca_marksweep_config *config, uint64_t now_ns);

/* Whether a partial collection is due before `bytes` more are claimed. */
bool gca_generations_nursery_is_full(const struct gca_generations *generations, uint64_t bytes);
bool gca_generations_incremental_is_due(const struct gca_generations *generations);

/* The threatening boundary for a collection that need not be full. */
uint64_t gca_generations_choose_boundary(const struct gca_generations *generations);

/* After a collection, before the space's time advances. */
void gca_generations_note_collection(struct gca_generations *generations, uint64_t boundary,
                                     uint64_t start_ns, uint64_t end_ns);

/* What the program may allocate between two full collections. */
uint64_t gca_generations_allowance_bytes(const struct gca_generations *generations);
/* A partial collection that leaves less free room than this has not freed enough. */
uint64_t gca_generations_enough_bytes(const struct gca_generations *generations);
