/* A space is a set of frames that are collected together, such as a Beltway increment. */
#pragma once

#include "heap/arena.h"

/*
 * Each space has a collection order, and a partial collection takes the spaces with the lowest
 * orders. So the barrier need only remember pointers from a higher order to a lower, and never
 * those from order 0. The evacuator gives orders 0 and 1 to condemned frames. Therefore no space
 * has order 1, and every space that is not condemned needs at least GCA_ORDER_LATER during an
 * evacuation.
 */
#define GCA_ORDER_FIRST 0U
#define GCA_ORDER_LATER 2U

#define GCA_HOLE_CLASSES 6

/* All zeros is an empty space of order 0. */
struct gca_space {
    uint32_t order;
    uint32_t first, last; /* its list of frames; valid only if `listed` */
    bool listed;
    uint32_t frames;         /* including every frame of each run */
    uint32_t movable_frames; /* those that are not `fixed`, and so need a copy reserve */
    uint64_t object_bytes;
    /* Its frames with holes to copy into, by size class. A link is a frame's index + 1, or 0. */
    uint32_t with_holes[GCA_HOLE_CLASSES];
    uint64_t hole_bytes;        /* in those frames */
    struct gca_remset *remsets; /* a copying collector's sets with this space as their target */
    struct gca_finalization *finalizations; /* registered for its objects */
};

/* Assigns a frame, or the run that starts there, to a space. gca_space_list must follow. */
void gca_space_claim(struct gca_arena *arena, struct gca_space *space, uint32_t frame);

/* Appends a claimed frame to its space's list, and gives it the space's order. */
void gca_space_list(struct gca_arena *arena, uint32_t frame);

void gca_space_set_order(struct gca_arena *arena, struct gca_space *space, uint32_t order);

/* Checks that a space's list, its counts and the order table agree. Not during a collection. */
void gca_space_check(const struct gca_arena *arena, const struct gca_space *space);
