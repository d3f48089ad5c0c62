/*
 * What a collector asks of one evacuation, and the evacuator's state while it lasts.
 *
 * An object that is not copied is marked in place, in its frame's map. The frame is then retained,
 * and changes space. That is how large and pinned objects survive, how a space is collected in
 * place, and why running out of room to copy into never makes a collection fail.
 */
#pragma once

#include "collectors/copying/state.h"
#include "system/thread.h"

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
     * `source` is the slot, or the owner of a tracer, which may pass the same pointer again later.
     * `revived` says that the survivor is reachable only from objects awaiting finalization. It
     * needs a single worker.
     */
    void (*note_pointer)(struct gca_collector *collector, enum gca_entry_kind kind, void *source,
                         const struct gca_space *target, bool revived);
    /* Pass it pointers to the same order too. This adds 1 to source orders, which must be even. */
    bool notes_same_order;
    /* Passes more roots to gca_scan_slot. Called twice: before `reviving` is set, and after. */
    void (*scan_more_roots)(struct gca_collector *collector, struct gca_evacuator *evacuator);
    /* All spaces will have the same order afterwards, so no pointer needs to be remembered. */
    bool leaves_one_order;
    /*
     * Decides which frames stay. Otherwise all move that are sure to fit. With this, the others all
     * move until the room runs out.
     */
    bool (*stays)(struct gca_collector *collector, const struct gca_frame *frame);
    uint32_t withheld_frames; /* of those that the budget allows, not to be copied into */
};

struct gca_evacuator {
    struct gca_heap *heap;
    struct gca_arena *arena;
    struct gca_copying *copying;
    const struct gca_evacuation *evacuation;

    bool reviving;          /* now evacuating what only objects to be finalized can reach */
    bool parallel;          /* helpers may be at work */
    uint64_t serial_slices; /* of work done on one thread; see drain.c */

    /* While `parallel`, the lock guards the rest, the arena, the spaces and the collector. */
    pthread_mutex_t lock;
    struct gca_collection_stats stats;
    struct gca_space *to;  /* the latest destination */
    uint32_t spare_frames; /* how many more frames may be taken to copy into */

    struct gca_ephemeron *pending; /* all ephemerons that have had to wait for their key */
    uint64_t ready;                /* the offset of the first whose key was reached since, or 0 */
};

static inline struct gca_evacuator *gca_evacuator_lock(struct gca_evacuator *evacuator)
{
    if (evacuator->parallel)
        gca_lock_briefly(&evacuator->lock);
    return evacuator;
}

static inline void gca_evacuator_unlock(struct gca_evacuator *const *evacuator)
{
    if ((*evacuator)->parallel)
        pthread_mutex_unlock(&(*evacuator)->lock);
}

/* Holds the lock, if it is needed, to the end of the block. */
#define EVACUATOR_LOCKED(evacuator)                                                                \
    CLEANUP(gca_evacuator_unlock)                                                                  \
    __attribute__((unused)) struct gca_evacuator *locked = gca_evacuator_lock(evacuator)

/* Whether an object in a frame that stays is marked. `maps` and `base` are the arena's. */
static inline bool gca_is_covered(const uint64_t *maps, const char *base, const char *object)
{
    uint64_t word = (uint64_t)(object - base) / GCA_WORD - 1;

    return __atomic_load_n(&maps[word / 64], __ATOMIC_RELAXED) & bit_for(word);
}

static inline bool gca_evacuator_is_condemned(const struct gca_evacuator *evacuator,
                                              const char *value)
{
    const struct gca_arena *arena = evacuator->arena;

    return gca_arena_holds(arena, value) &&
           __atomic_load_n(&arena->order[gca_frame_index(arena, value)], __ATOMIC_RELAXED) <=
               GCA_ORDER_STAYING;
}

/* Whether `value` is a condemned object that is so far neither copied nor marked. */
static inline bool gca_evacuator_is_unreached(const struct gca_evacuator *evacuator, char *value)
{
    return gca_evacuator_is_condemned(evacuator, value) &&
           !gca_is_forwarded(__atomic_load_n(gca_header(value), __ATOMIC_RELAXED)) &&
           !gca_is_covered(evacuator->arena->maps, evacuator->arena->base, value);
}
