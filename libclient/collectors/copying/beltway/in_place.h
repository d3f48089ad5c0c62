/*
 * The option `in-place`: a nursery, and an old increment that is a mark-region space. The nursery's
 * survivors are copied into the old frames' holes, and old objects move only to defragment. So the
 * copy reserve is just what the nursery is expected to promote.
 */
#pragma once

#include "collectors/copying/beltway/belts.h"
#include "collectors/copying/beltway/compaction.h"
#include "collectors/copying/beltway/nursery.h"
#include "heap/heap.h"

struct gca_in_place {
    struct gca_heap *heap;
    const struct gca_belts *belts;
    const struct gca_nursery *nursery;

    /* For the collection under way. */
    bool keeps_nursery;       /* its frames are promoted as they are */
    uint32_t withheld_frames; /* as in struct gca_evacuation */
    struct gca_compaction compaction;
};

/* As in struct gca_collector. */
uint64_t gca_in_place_reserve_bytes(const struct gca_in_place *policy);
uint64_t gca_in_place_reserve_in_holes_bytes(const struct gca_in_place *policy);
uint64_t gca_in_place_min_free_bytes(const struct gca_in_place *policy);

/* Decides what the next collection moves. `old_too`: it includes the old increment. */
void gca_in_place_plan(struct gca_in_place *policy, enum gca_depth depth, bool old_too);

/*
 * After a collection of the old increment, plans another that only compacts it. Returns false if
 * its holes do no harm, or cannot be reduced.
 */
bool gca_in_place_plan_compaction(struct gca_in_place *policy, enum gca_depth depth);

/* As in struct gca_evacuation. */
bool gca_in_place_stays(struct gca_in_place *policy, const struct gca_frame *frame);

/* The room in the old increment's holes. */
uint64_t gca_in_place_hole_bytes(const struct gca_in_place *policy);
