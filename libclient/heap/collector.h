/* What the core asks of a collector. Every call is made with the heap's lock held. */
#pragma once

#include "heap/sites.h"
#include "heap/space.h"

/* What one collection did. */
struct gca_collection_stats {
    uint64_t examined_bytes, survived_bytes, copied_bytes;
    uint32_t surviving_frames;
    uint64_t sweep_ns; /* of the pause: spent on garbage, so that a larger heap would not save it */
    bool full;
    bool young; /* it took only a nursery, so its cost says nothing about the live data */
    /* The oldest objects have all been examined since this was last set, and the scheduler can
     * plan again. Collections with no allocation between them must get there. */
    bool ends_cycle;
    uint32_t live_frames; /* then: those of the frames in use that are not new garbage */
};

struct gca_collector;
struct gca_mutator;
struct gca_evacuator;

/*
 * For a collector that lays its frames out itself. The core then neither allocates nor traces.
 * Those marked "unlocked" are called by a running thread, without the heap's lock.
 */
struct gca_nonmoving_ops {
    size_t thread_bytes; /* zeroed, at the end of each gca_mutator */
    /* On the thread itself, just before others may collect while it waits. */
    void (*park)(struct gca_mutator *mutator);
    void (*close_buffers)(struct gca_mutator *mutator);

    /* Unlocked. `site` is the caller's address. */
    void *(*allocate)(struct gca_mutator *mutator, const struct gca_layout *layout, size_t length,
                      const void *site);
    void (*read_weak)(struct gca_mutator *mutator, char *value);

    /* The object that an address lies in, or NULL. */
    char *(*object_at)(struct gca_collector *collector, const void *address);
    /* Whether the next partial collection is sure to see this pointer, should it need to. */
    bool (*knows_pointer)(struct gca_collector *collector, char *object, gca_slot *slot);
};

struct gca_collector {
    /* The space for `frames` of a lane's new objects; or NULL, and a reason to collect first. */
    struct gca_space *(*place)(struct gca_collector *collector, unsigned lane, uint32_t frames,
                               const char **reason);
    /* What the next collections need to copy into, should everything survive. */
    uint64_t (*reserve_bytes)(const struct gca_collector *collector);
    /* The heap is still full if a collection leaves less room than this. */
    uint64_t (*enough_bytes)(const struct gca_collector *collector);
    /* Called with the world stopped and no buffer open. */
    struct gca_collection_stats (*collect)(struct gca_collector *collector, enum gca_depth depth);
    void (*destroy)(struct gca_collector *collector);

    /* The rest may be left out. */

    /* May give a new type another lane or buffer; and a new thread other tables for its barrier. */
    void (*adopt_type)(struct gca_collector *collector, struct gca_layout *layout);
    void (*attach)(struct gca_mutator *mutator);
    /* Unlocked: the barrier's slow path, store included, in place of gca_remember_store. */
    void (*store)(struct gca_mutator *mutator, char *object, gca_slot *slot, char *value);
    /* Unlocked: the lane for one object that is not pinned. `region` is the program's wish, or 0.
     */
    unsigned (*choose_lane)(struct gca_mutator *mutator, const struct gca_layout *layout,
                            unsigned region, struct gca_call call);
    bool lanes_are_fixed; /* frames in any lane but 0 start out fixed */
    /* Before an ephemeron gets its fields. */
    void (*admit_ephemeron)(struct gca_collector *collector, char *key, char *value);

    /* Around a collection, while no thread is halted and malloc is safe. */
    void (*prepare)(struct gca_collector *collector, enum gca_depth depth);
    void (*conclude)(struct gca_collector *collector);

    const struct gca_nonmoving_ops *nonmoving; /* with one, `place` is not called */
    uint64_t hole_bytes; /* free, and to be allocated from, within frames in use */
    /* Whether the room that is being sought lies in those holes. */
    bool (*has_hole)(const struct gca_collector *collector);
    /* Whether a partial collection can go back to a time, which it is then told to. */
    bool (*reach_back)(struct gca_collector *collector, uint64_t time);
};

/* A copying collection, as a collector orders it from the core. */
struct gca_evacuation {
    struct gca_space *const *condemned; /* these must have the lowest orders; left empty */
    size_t count;
    /* The space that takes the next `frames` of survivors. Never fails, and never a condemned one.
     */
    struct gca_space *(*destination)(struct gca_collector *collector, uint32_t frames);

    /* The rest may be left out. */

    /* The space that takes over a frame which stays, if not `destination`; or NULL. */
    struct gca_space *(*home)(struct gca_collector *collector, const struct gca_space *from);
    /*
     * Told, in place of the remembered sets, of each survivor's pointer to a lower order; or with
     * `notes_all`, to the same order too, which must be even. `revived` says that only an object
     * which awaits its finalizer leads there.
     */
    void (*note_pointer)(struct gca_collector *collector, gca_slot *slot, bool revived);
    bool notes_all;
    /* Gives further roots to gca_trace_slot: first the ordinary ones, later the revived. */
    void (*trace_more)(struct gca_collector *collector, struct gca_evacuator *trace);
};

/* Fills in the harvest's sizes. */
struct gca_collection_stats gca_evacuate(struct gca_heap *heap,
                                         const struct gca_evacuation *evacuation);

/* Frees what a space holds outside the arena, when its heap is destroyed. */
void gca_space_discard(struct gca_heap *heap, struct gca_space *space);
