/*
 * The data behind struct gca_heap and struct gca_thread, and the heap's lock. The modules that work
 * on this data each have a header of their own.
 */
#pragma once

#include "heap/collector.h"
#include "heap/context.h"
#include "heap/observer.h"
#include "heap/type_table.h"
#include "system/list.h"

#include <pthread.h>

#define GCA_COLLECTOR_NAME_MAX 32

/*
 * An allocation context is a stream of new objects with frames of its own: each thread has one
 * bump-pointer buffer for each context. Most collectors use only context 0. The others serve to
 * keep regions or partitions apart, and there are enough for the most that either can have.
 */
#define GCA_ALLOCATION_CONTEXTS 256U
/* Those that the regions leave over, for the types that a profile names. */
#define GCA_PROFILED_CONTEXTS 5U

/* Two cache lines, which x86 prefetches in pairs, so that threads do not share any. */
#define GCA_MUTATOR_ALIGNMENT 128

struct gca_open_buffer {
    struct gca_buffer buffer;
    char *start; /* where the cursor was when the buffer was opened; NULL if it is closed */
};

/* A stack with its chain of scopes: a declared fiber's, or a thread's own. */
struct gca_fiber {
    struct gca_scope *scope;    /* while it is suspended; otherwise the runner has the chain */
    struct gca_mutator *runner; /* NULL while it is suspended */
    struct gca_heap *heap;
    GCA_LINK(gca_fiber) link;
    uint32_t observer_data; /* for the heap's observer to use; starts as 0 */
    struct gca_context context;
};

/* An attached thread. A non-moving collector's per-thread state follows it in memory. */
struct gca_mutator {
    struct gca_thread thread;       /* first, so that the two pointers convert */
    struct gca_buffer empty_buffer; /* a type that uses this always takes the slow path */
    struct gca_site_cache *sites;
    uint64_t remembered_slots; /* not yet added to the heap's count */
    struct gca_heap *heap;
    unsigned blocking;         /* the nesting depth of its blocking sections */
    struct gca_fiber *fiber;   /* the stack that it runs on */
    bool on_undeclared_stacks; /* it was once seen on another */
    bool ending;               /* its frames are gone, and only destructors still run */
    int cancel_state;          /* to restore at the end of AT_SAFEPOINT */
    pthread_t owner;
    GCA_LINK(gca_mutator) link;
    uint16_t check_debts[GCA_PROFILED_CONTEXTS]; /* see regions/profiled_types.c */
    struct gca_open_buffer buffers[GCA_ALLOCATION_CONTEXTS];
    struct gca_fiber own;
    uintptr_t saved[GCA_SAVED_WORDS]; /* for own.context */
} __attribute__((aligned(GCA_MUTATOR_ALIGNMENT)));

/* The attached threads. See world.h. */
struct gca_world {
    GCA_LIST(gca_mutator) mutators;
    unsigned running;            /* threads that are neither parked nor blocking */
    struct gca_mutator *stopper; /* is stopping the others, and has done so once `running` is 1 */
    pthread_cond_t parked, resumed;
    /* If `serial`, one thread runs at a time. They take turns at safepoints, in ticket order. */
    bool serial;
    uint64_t next_ticket, next_turn;
    /*
     * Set for programs whose threads have no safepoints. `halt` suspends all other threads wherever
     * they are, and `proceed` resumes them. In between, nothing may take a lock of the C library.
     */
    void (*halt)(struct gca_mutator *stopper);
    void (*proceed)(void);
};

/* See ambiguous_words.h. */
struct gca_word_table {
    struct gca_named_frame *frames; /* NULL until it is reserved */
    uint32_t *numbers;              /* by frame: 1 more than its place in `frames`, or 0 */
    uint32_t count;
};

/* See stacks.h. */
struct gca_stacks {
    bool scanned; /* conservatively, by the heap or by its collector; fixed before any attaches */
    bool had_fibers, warned;
    GCA_LIST(gca_fiber) fibers;
    GCA_LIST(gca_loose_scope) loose;
    void *loose_tree; /* the same, for tsearch */
    size_t loose_count;
    struct gca_word_table words;
};

/* One registered call of a finalizer. */
struct gca_finalization {
    struct gca_finalization *next, **referrer; /* in a space's list, or in the queue */
    char *object;
    gca_finalizer *finalizer;
    void *data;
    GCA_LINK(gca_finalization) in_index;
    bool known_queued; /* a cancellation has seen it in the queue */
};

typedef GCA_LIST(gca_finalization) gca_finalization_bucket;

/*
 * Owns all finalizations, and finds an object's by its identity hash, which no collection changes.
 * Only a cancellation fills the buckets, so a program that never cancels hashes nothing.
 */
struct gca_finalizer_index {
    gca_finalization_bucket unindexed, *buckets;
    size_t count, bucket_count; /* the second is 0 or a power of two */
};

/* What external.c knows besides the total, which is in the statistics. */
struct gca_external {
    uint64_t lowest, lowest_since_full;     /* the total's, since the last (full) collection */
    uint64_t collections, full_collections; /* the heap's counts, when those two were started */
    uint64_t pool_bytes;                    /* the memory for the heap and the total together */
    uint64_t unmeasured_bytes; /* added since that was measured; again after `measure_bytes` */
    uint64_t measure_bytes;
    bool due; /* the next slow allocation should see whether to collect; read without the lock */
};

/* The heap's sizes as the advisor sees them. budget.h defines "footprint" and "cycle". */
struct gca_budget {
    struct gca_advisor *advisor;
    uint64_t size_bytes;     /* the heap is full at this footprint */
    uint64_t granted_bytes;  /* up to this footprint, the advisor need not be asked again */
    uint64_t capacity_bytes; /* the target of the last advice to grow or release */
    uint64_t share_bytes;    /* the heap's share of memory */
    uint64_t cap_bytes;      /* the hard cap, at which allocation fails */
    uint64_t live_bytes;     /* in the live frames at the end of the last cycle */
    uint64_t peak_bytes;     /* the footprint at which this cycle began to collect */
    uint64_t cycle_pause_ns; /* this cycle's pauses, less those that a larger heap would not save */
    uint64_t full_live_bytes; /* live_bytes after the last full collection */
    uint64_t request_bytes;   /* the latest request for room */
    /* The collector adds its remembered sets here, and allocates no more once past the limit. */
    _Atomic uint64_t remembered_bytes, remembered_limit_bytes;
    /* Set if the heap replaces libgc. Tells the advisor what stock libgc would hold by now. */
    void (*describe_stock)(bool collected);
    bool roomy;       /* the last advice had GCA_ROOMY */
    bool last_resort; /* the allocation fails unless the collection under way makes room */
    bool fixed_size;  /* ignore advice, and collect only at the hard cap */
    bool paging;      /* the process is stalling on page faults */
    bool elastic;     /* the copy reserve shrinks under the hard cap, as it does under the share */
};

struct gca_debug {
    uint64_t stress; /* collect once in this many allocations; 0: never */
    bool poison, verify;
};

/* The collector's name, and those of its options that the heap itself implements. */
struct gca_heap_setup {
    const char *collector_reason; /* a constant text if the user left the choice to us, or NULL */
    char collector[GCA_COLLECTOR_NAME_MAX];
    struct gca_debug debug;
    bool elastic;
};

/* What the threads share of an allocation context. */
struct gca_allocation_context {
    char *pinned_cursor; /* where the next small pinned object goes, or NULL */
    char *leftover;      /* the unused end of a closed buffer, to be opened again; or NULL */
};

/* The same members twice: in a tree for tsearch, and in a list for a walk. */
struct gca_root_table {
    void *tree;
    GCA_LIST(gca_root) list;
};

struct gca_heap {
    /* The addresses in these two never change, so they are read without the lock. */
    struct gca_arena arena;
    struct gca_types types;
    struct gca_debug debug;
    uint64_t features; /* of enum gca_feature */
    struct gca_tagging tagging;
    char collector_name[GCA_COLLECTOR_NAME_MAX];
    const char *collector_reason;
    void (*on_collection)(const struct gca_collection_event *event, void *data);
    void *data;
    struct gca_observer *observer; /* or NULL; set before any type or thread is added */

    /*
     * Guards the rest. Taking it is not a safepoint and cannot deadlock with a collection, since a
     * stopper releases it while waiting for the other threads.
     */
    pthread_mutex_t lock;
    bool host_locks_for_fork; /* so the heap's own fork handlers find the lock held, and leave it */
    struct gca_world world;
    struct gca_stacks stacks;
    struct gca_collector *collector;
    struct gca_budget budget;
    struct gca_root_table roots, pins;
    const struct gca_root_origin *root_origin; /* while temporary root slots are being visited */
    struct gca_finalization *ready; /* finalizers queued to run; their objects are roots */
    struct gca_finalizer_index finalizers;
    struct gca_external external;
    struct gca_allocation_context contexts[GCA_ALLOCATION_CONTEXTS];
    unsigned highest_context;    /* the highest that was ever used */
    uint64_t remembered_slots;   /* recorded by the barrier since the last collection */
    uint64_t stress_allocations; /* counted only under the `stress` option */
    struct gca_heap_statistics statistics;
    GCA_LINK(gca_heap) link;
};

static inline struct gca_mutator *gca_mutator_of(struct gca_thread *thread)
{
    return (struct gca_mutator *)(void *)thread;
}

/* NULL if the heap lays out the frames, and while it has no collector yet. */
static inline const struct gca_nonmoving_ops *gca_nonmoving_ops_of(const struct gca_heap *heap)
{
    return heap->collector ? heap->collector->nonmoving : NULL;
}

/* The address in a word that has a tag and points into the heap; NULL for any other word. */
static inline char *gca_tagged_target(const struct gca_heap *heap, const char *word)
{
    char *target = gca_untag(&heap->tagging, word);

    return target != word && gca_arena_holds(&heap->arena, target) ? target : NULL;
}

/* The heap's clock. It starts at 1, and each collection adds 1. */
static inline uint64_t gca_heap_time(const struct gca_heap *heap)
{
    return heap->statistics.collections + 1;
}

static inline struct gca_heap *gca_heap_lock(struct gca_heap *heap)
{
    pthread_mutex_lock(&heap->lock);
    return heap;
}

static inline void gca_heap_unlock(struct gca_heap *const *heap)
{
    pthread_mutex_unlock(&(*heap)->lock);
}

/* Holds the lock to the end of the block. */
#define LOCKED(heap)                                                                               \
    CLEANUP(gca_heap_unlock) __attribute__((unused)) struct gca_heap *locked = gca_heap_lock(heap)

/* Reports a program's mistake and aborts. Call it only under `verify`, or if data would be lost. */
_Noreturn void gca_heap_abort(const char *message);
