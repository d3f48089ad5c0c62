/* A space: frames that are collected together, such as an increment of Beltway. */
#pragma once

#include "heap/arena.h"

/*
 * A collection takes the spaces of the lowest orders. So a pointer needs remembering only if it
 * leads to a lower order, and one from order 0 never does. No space has order 1, and none that
 * survives a collection has 0 while it lasts: tracing uses the two for the condemned frames.
 */
#define GCA_ORDER_FIRST 0U
#define GCA_ORDER_LATER 2U

struct gca_space {
    uint32_t order;
    uint32_t first, last; /* frames; meaningless while `listed` is false */
    bool listed;
    uint32_t frames;       /* all of them */
    uint32_t small_frames; /* those that a collection would copy from */
    uint64_t object_bytes;
    char *fill; /* where the last collection stopped copying into a frame, or NULL */
    struct gca_remset *remsets; /* those with this space as their target */
    struct gca_finalization *finalizations;
};

/* Counts a frame, or the run that starts there, as the space's. */
void gca_space_claim(struct gca_arena *arena, struct gca_space *space, uint32_t frame);

/* Puts a claimed frame on its space's list, and gives it the space's order. */
void gca_space_list(struct gca_arena *arena, uint32_t frame);

void gca_space_set_order(struct gca_arena *arena, struct gca_space *space, uint32_t order);
