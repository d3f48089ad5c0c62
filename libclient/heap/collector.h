/*
 * The contract between the heap and a collector.
 *
 * The heap owns the memory (arena.h), types, roots and threads, bump-allocates objects in frames,
 * and decides when to collect. A collector decides which space (space.h) each new frame joins, and
 * reclaims memory when asked. It needs two operations, `place` and `collect`; all others may be
 * NULL. tests/unit/test_minimal_collectors.c has two whole collectors of a few lines each.
 *
 * There are three ways to write one:
 *
 * - On this header alone. Allocate a zeroed struct that starts with a struct gca_collector.
 * - As a copying collector, on collectors/copying/copying.h. That adds the write barrier and
 *   gca_evacuate, which handles roots, pins, large objects, ephemerons and finalizers.
 * - With its own allocator and object layout, by giving `nonmoving`, as collectors/marksweep does.
 *
 * The heap calls every operation with its lock held, except those marked "Unlocked", which a
 * running thread calls on its own behalf. Under -Dchecks=enabled, gca_heap_check (invariants.h)
 * tests the spaces and the byte counts around each collection.
 */
#pragma once

#include "heap/sites.h"
#include "heap/space.h"

/*
 * What one collection did. The heap takes examined_bytes - survived_bytes as reclaimed. A full
 * collection sets `full`, `ends_cycle`, and `live_frames = heap->arena.used`.
 */
struct gca_collection_stats {
    uint64_t examined_bytes, survived_bytes, copied_bytes; /* of objects, with their headers */
    uint64_t fixed_bytes; /* those that survived in `fixed` frames */
    uint32_t surviving_frames;
    uint64_t sweep_ns; /* the part of the pause spent on garbage, which a larger heap won't save */
    bool full;         /* the whole heap was examined at once */
    bool young;        /* only a nursery was examined, so the pause does not reflect live size */
    bool cramped; /* but the heap's size cut that nursery short, so a larger heap would save time */
    /*
     * The oldest objects have all been examined since this was last set, so the advisor can plan
     * the next cycle. The heap repeats partial collections until there is room or this is set:
     * a series of collections with no allocation between them must set it in the end.
     */
    bool ends_cycle;
    uint32_t live_frames; /* with ends_cycle: frames in use, less those of unexamined new objects */
};

struct gca_collector;
struct gca_mutator;

/* For a collector that lays out its frames itself. The heap then never calls `place`. */
struct gca_nonmoving_ops {
    size_t thread_bytes; /* of zeroed per-thread state, which follows each struct gca_mutator */
    /* Takes back a thread's allocation buffers, when the world stops or the thread detaches. */
    void (*close_buffers)(struct gca_mutator *mutator);
    /* Frees what the per-thread state owns, after its buffers were closed. May be NULL. */
    void (*detach)(struct gca_mutator *mutator);

    /* Unlocked. Returns a zeroed object with its header, or NULL. `site` is the caller's address.
     */
    void *(*allocate)(struct gca_mutator *mutator, const struct gca_layout *layout, size_t length,
                      const void *site);
    /* Unlocked. The read barrier: the program has just read `value` from an ephemeron. */
    void (*read_weak)(struct gca_mutator *mutator, char *value);

    /* The object that contains an address, or NULL. */
    char *(*object_at)(struct gca_collector *collector, const void *address);
    /* With the world stopped, reports each word that the collector, besides the roots of roots.h,
     * would take for a pointer into an object. */
    void (*report_ambiguous_roots)(struct gca_collector *collector,
                                   void (*report)(void *data, char *word), void *data);
};

struct gca_collector {
    /* Required. */

    /*
     * Returns the space that `frames` new frames of an allocation context will join. Or returns
     * NULL and sets `reason` to a static string: the heap then collects with GCA_PARTIAL and asks
     * again. The heap has already made room within its size. `context` is 0 unless `adopt_type` or
     * `choose_context` chose another.
     */
    struct gca_space *(*place)(struct gca_collector *collector, unsigned context, uint32_t frames,
                               const char **reason);
    /*
     * Collects, with all other threads stopped and every allocation buffer closed. GCA_FULL must
     * be honoured; GCA_PARTIAL leaves the choice to the collector, which should collect fully
     * once partial collections can free no more. If full collections leave too little room, the
     * allocation returns NULL.
     */
    struct gca_collection_stats (*collect)(struct gca_collector *collector, enum gca_depth depth);

    /* Optional: sizes. */

    /* What the next collections copy into, if everything survives. It counts as heap. Default 0. */
    uint64_t (*copy_reserve_bytes)(const struct gca_collector *collector);
    /* Partial collections go on until this much is free beyond the request. Default 0. */
    uint64_t (*min_free_bytes)(const struct gca_collector *collector);
    /* How much of the copy reserve is expected to go into `hole_bytes`. Default 0. */
    uint64_t (*reserve_in_holes_bytes)(const struct gca_collector *collector);

    /* Optional: lifetime and checks. */

    /* Frees the collector. Default free(). The heap frees frames and pending finalizers itself. */
    void (*destroy)(struct gca_collector *collector);
    /* Runs in the child of a fork, which has none of the collector's threads. */
    void (*forked)(struct gca_collector *collector);
    /* States the collector's own invariants with GCA_CHECK. Runs as part of gca_heap_check. */
    void (*check)(const struct gca_collector *collector);
    /* Run before and after `collect`, while no thread is halted, so they may call malloc. */
    void (*prepare)(struct gca_collector *collector, enum gca_depth depth);
    void (*conclude)(struct gca_collector *collector);

    /* Optional: the write barrier. See barrier.h for when it takes its slow path. */

    /* Unlocked. The slow path, which must also make the store. Default: only the store. */
    void (*store)(struct gca_mutator *mutator, char *object, gca_slot *slot, char *value);
    /* Unlocked. Does the work of gca_will_write. Default: nothing. */
    void (*will_write)(struct gca_mutator *mutator, char *object, char *start, size_t bytes);
    /* A thread is attaching. May give it other order tables, in mutator->thread. */
    void (*attach)(struct gca_mutator *mutator);
    /*
     * For the verifier: whether partial collections will find the pointer from `object` to
     * `target`. `field` and `slot` are NULL if the object's tracer found it. Default true.
     */
    bool (*knows_pointer)(struct gca_collector *collector, char *object,
                          const struct gca_field *field, gca_slot *slot, char *target);

    /* Optional: keeping some objects apart from others. */

    /* A type was defined. May set layout->context, or layout->type.buffer_offset. */
    void (*adopt_type)(struct gca_collector *collector, struct gca_layout *layout);
    /*
     * Unlocked. The allocation context for one unpinned object that takes the allocator's slow
     * path. `region` is what the program passed to gca_allocate_in, or 0.
     */
    unsigned (*choose_context)(struct gca_mutator *mutator, const struct gca_layout *layout,
                               uint64_t bytes, unsigned region, struct gca_call call);
    unsigned fixed_contexts; /* new frames of contexts 1 to this one are `fixed`: not evacuated */
    /* An ephemeron is about to receive this key and value. */
    void (*admit_ephemeron)(struct gca_collector *collector, char *key, char *value);

    /* Optional: for a collector that lays out its frames itself. */

    const struct gca_nonmoving_ops *nonmoving;
    uint64_t hole_bytes; /* free cells within frames in use, which will be allocated from */
    /* Whether the allocation that is waiting for room fits in one of those holes. */
    bool (*has_hole)(const struct gca_collector *collector);
    /*
     * For gca_collect_since: makes the next partial collection cover all that was allocated since
     * `time`, a value of gca_heap_time. Returns false if only a full collection can do that.
     */
    bool (*set_threatening_boundary)(struct gca_collector *collector, uint64_t time);
};
