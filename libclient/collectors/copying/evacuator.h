/*
 * What a collector asks of one evacuation, and the evacuator's state while it lasts.
 *
 * An object that cannot be copied is marked in place. Its frame is then retained, and changes
 * space. That is how large and pinned objects survive, and why running out of room to copy into
 * never makes a collection fail.
 */
#pragma once

#include "collectors/copying/copying.h"

/* The entries of condemned frames in the order table: their survivors are copied, or marked. */
#define GCA_ORDER_MOVING GCA_ORDER_FIRST
#define GCA_ORDER_STAYING 1U

struct gca_evacuation {
    /* The spaces to collect, which must be those with the lowest orders. They end up all zeros. */
    struct gca_space *const *condemned;
    size_t count;
    /*
     * Returns the space for the next `frames` of survivors, where `frames` may be 0. It must not
     * fail. The space must not be condemned, and its order must be at least GCA_ORDER_LATER.
     */
    struct gca_space *(*destination)(struct gca_collector *collector, uint32_t frames);

    /* The rest are optional. */

    /* The space that takes over a retained frame of the space `from`; NULL means `destination`. */
    struct gca_space *(*home)(struct gca_collector *collector, const struct gca_space *from);
    /*
     * Receives each survivor's pointers to a lower order, which then enter no remembered set.
     * `revived` says that the survivor is reachable only from objects awaiting finalization.
     */
    void (*note_pointer)(struct gca_collector *collector, gca_slot *slot, bool revived);
    /* Pass it pointers to the same order too. This adds 1 to source orders, which must be even. */
    bool notes_same_order;
    /* Passes more roots to gca_scan_slot. Called twice: before `reviving` is set, and after. */
    void (*scan_more_roots)(struct gca_collector *collector, struct gca_evacuator *evacuator);
};

struct gca_evacuator {
    struct gca_heap *heap;
    struct gca_arena *arena;
    struct gca_remsets *remsets;
    const struct gca_evacuation *evacuation;
    struct gca_collection_stats stats;

    struct gca_gray *stack, *top;
    uint32_t gray_frames; /* the list of frames with objects that overflowed the stack */

    struct gca_space *to;         /* the space of the frame being copied into */
    char *start, *cursor, *limit; /* within that frame */
    uint32_t spare_frames;        /* how many more frames may be taken to copy into */
    bool reviving;                /* now evacuating what only objects to be finalized can reach */

    struct gca_ephemeron *pending; /* all ephemerons that have had to wait for their key */
    uint64_t ready;                /* the offset of the first whose key was reached since, or 0 */
};

static inline bool gca_evacuator_is_condemned(const struct gca_evacuator *evacuator,
                                              const char *value)
{
    return gca_arena_holds(evacuator->arena, value) &&
           evacuator->arena->order[gca_frame_index(evacuator->arena, value)] <= GCA_ORDER_STAYING;
}

/* Whether `value` is a condemned object that is so far neither copied nor marked. */
static inline bool gca_evacuator_is_unreached(const struct gca_evacuator *evacuator, char *value)
{
    if (!gca_evacuator_is_condemned(evacuator, value))
        return false;
    uint64_t header = *gca_header(value);
    return gca_is_awaited(header) ||
           (header & (GCA_INTACT | GCA_PARITY)) ==
               (GCA_INTACT | gca_frame_of(evacuator->arena, value)->parity);
}

/* The ephemeron that an awaited header, or another ephemeron's `link`, refers to. */
static inline struct gca_ephemeron *gca_ephemeron_at(const struct gca_evacuator *evacuator,
                                                     uint64_t word)
{
    return (struct gca_ephemeron *)(void *)(evacuator->arena->base + (word & ~GCA_AWAITED));
}

/* An object's header, even if a forwarding address or a waiting ephemeron has displaced it. */
static inline uint64_t gca_evacuator_original_header(const struct gca_evacuator *evacuator,
                                                     char *object)
{
    uint64_t header = *gca_header(object);

    if (gca_is_forwarded(header))
        return *gca_header(evacuator->arena->base + header);
    while (gca_is_awaited(header))
        header = gca_ephemeron_at(evacuator, header)->link;
    return header;
}
