/* What stands behind struct gca_heap and struct gca_thread, for the core and the collectors. */
#pragma once

#include "heap/collector.h"
#include "heap/remset.h"

#include <pthread.h>
#include <sys/queue.h>

#define GCA_COLLECTOR_NAME_MAX 32

/* Objects that a collector wants apart are allocated in different lanes. Most use only lane 0. */
#define GCA_HEAP_LANES 256U

struct gca_open_buffer {
    struct gca_buffer buffer;
    char *start; /* NULL if none is open */
};

struct gca_mutator {
    struct gca_thread thread; /* first, so that one address serves for both */
    struct gca_buffer empty;  /* sends a type's every allocation to the slow path */
    struct gca_site_cache *sites;
    uint32_t root_set; /* in a recording; or 0 */
    uint64_t remembered;
    struct gca_heap *heap;
    unsigned blocking; /* the depth of its blocking sections */
    pthread_t owner;
    LIST_ENTRY(gca_mutator) link;
    struct gca_open_buffer lanes[GCA_HEAP_LANES];
    /* A steward's part follows. */
} __attribute__((aligned(128)));

/* The threads. At most one is the stopper, and it has the heap to itself once `running` is 1. */
struct gca_world {
    LIST_HEAD(, gca_mutator) mutators;
    unsigned running; /* attached, and neither parked nor blocking */
    struct gca_mutator *stopper;
    pthread_cond_t parked, resumed;
    /* One thread runs at a time, and they take turns at safepoints. */
    bool serial;
    uint64_t next_ticket, next_turn;
    /* For threads that have no safepoints: these two stop all the others wherever they are, and
     * let them go on. In between, nothing may take a lock of the C library. */
    void (*halt)(struct gca_mutator *stopper);
    void (*proceed)(void);
};

struct gca_finalization {
    struct gca_finalization *next;
    char *object;
    gca_finalizer *finalizer;
    void *data;
};

/* The scheduler's view of the heap. Its sizes are footprints: frames, remembered sets, reserve. */
struct gca_budget {
    struct gca_advisor *advisor;
    uint64_t size_bytes;    /* the heap is full at this footprint */
    uint64_t granted_bytes; /* no need to ask before this one */
    uint64_t capacity_bytes, share_bytes, cap_bytes;
    uint64_t live_bytes;     /* frames in use at the end of the last cycle */
    uint64_t peak_bytes;     /* the largest footprint at which this cycle began to collect */
    uint64_t cycle_pause_ns; /* spent in this cycle on more than the nursery */
    uint64_t exact_bytes;    /* frames in use after the last full collection */
    uint64_t request_bytes;  /* the latest that room was sought for */
    /* Set if the heap stands in for libgc: gives the advisor the facts about stock libgc. */
    void (*describe_stock)(bool collected);
    bool roomy;       /* the last advice had GCA_ROOMY */
    bool last_resort; /* the collection under way is the last before NULL */
    bool fixed_size;  /* the heap is as large as its hard cap, whatever the advice */
    bool paging;      /* the process waits for its pages */
    bool elastic;     /* the reserve gives way to the hard cap, as it does to the share */
};

struct gca_debug {
    uint64_t stress; /* collect at every so many allocations; 0: never */
    bool poison, verify;
};

/* What a collector's name and options come to, for the core. */
struct gca_heap_setup {
    char collector[GCA_COLLECTOR_NAME_MAX];
    struct gca_debug debug;
    bool elastic;
};

struct gca_heap {
    /* Addresses in these two are fixed, and read without the lock. */
    struct gca_arena arena;
    struct gca_types types;
    struct gca_debug debug;
    char collector_name[GCA_COLLECTOR_NAME_MAX];
    void (*on_collection)(const struct gca_collection_event *event, void *data);
    void *data;

    /* Taking the lock is no safepoint: a stopper lets go of it while it waits for the others. */
    pthread_mutex_t lock;
    struct gca_world world;
    struct gca_collector *collector;
    struct gca_budget budget;
    struct gca_remsets remsets;
    void *roots, *pins;             /* trees of struct gca_root, for tsearch */
    struct gca_finalization *ready; /* queued finalizers; their objects are roots */
    struct gca_gray *gray_stack;    /* GCA_GRAY_MAX entries, for tracing */
    struct gca_lane {
        char *pinned_cursor; /* where the next small pinned object goes, or NULL */
        char *rest;          /* of a buffer that was closed, for the next one; or NULL */
    } lanes[GCA_HEAP_LANES];
    unsigned highest_lane;         /* that was ever used */
    struct gca_recorder *recorder; /* or NULL; set before the first thread attaches */
    /* For a replay: sees each evacuation's condemned frames, while they still hold their objects.
     */
    void (*on_evacuated)(const struct gca_evacuator *trace, uint32_t frames, void *data);
    uint64_t allocations; /* counted under `stress` only */
    struct gca_heap_statistics statistics;
    LIST_ENTRY(gca_heap) link;
};

static inline struct gca_mutator *gca_mutator_of(struct gca_thread *thread)
{
    return (struct gca_mutator *)(void *)thread;
}

/* NULL also while the heap has no collector yet. */
static inline const struct gca_nonmoving_ops *gca_nonmoving_ops_of(const struct gca_heap *heap)
{
    return heap->collector ? heap->collector->nonmoving : NULL;
}

/* Starts at 1, and moves on with each collection. */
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

/* Likewise, after waiting out another thread's collection. Resumes the world if it was stopped. */
#define AT_SAFEPOINT(mutator)                                                                      \
    CLEANUP(gca_world_leave)                                                                       \
    __attribute__((unused)) struct gca_mutator *entered = gca_world_enter(mutator)

/* heap.c. The caller gives the new heap its collector, and then makes it known to fork. */
int gca_heap_open(const struct gca_heap_options *options, const struct gca_heap_setup *setup,
                  struct gca_heap **heap);
/* Only for a heap that the embedder asked to have verified. */
_Noreturn void gca_heap_abort(const char *message);

/* fork.c */
int gca_fork_watch(struct gca_heap *heap);
void gca_fork_unwatch(struct gca_heap *heap);

/* world.c. Stopping closes every buffer, and lasts to the end of the caller's AT_SAFEPOINT. */
struct gca_mutator *gca_world_enter(struct gca_mutator *mutator);
void gca_world_leave(struct gca_mutator *const *mutator);
void gca_world_stop(struct gca_mutator *mutator);
/* Lets halted threads go on at once. Those that need the heap still wait for its lock. */
void gca_world_proceed(struct gca_world *world);
void gca_world_remove(struct gca_mutator *mutator);

/* allocate.c */
void gca_buffer_close(struct gca_mutator *mutator);
/* After frames were freed. */
void gca_lanes_forget_freed(struct gca_heap *heap);
/* Each lane leaves frames partly filled, so a small heap can have only a few. Needs the lock. */
unsigned gca_lanes_afforded(const struct gca_heap *heap);

/* At a safepoint: counts an allocation, and collects if the `stress` option says so. */
void gca_stress_if_asked(struct gca_mutator *mutator);

/* collect.c. One collection, with its event and its report to the advisor. */
struct gca_collection_stats gca_collect_once(struct gca_mutator *mutator, enum gca_depth depth,
                                             const char *reason);
/* Counts a pause that is only one step of a collection. */
void gca_count_step(struct gca_heap *heap, uint64_t start_ns);

/* remset.c. The usual slow path of the barrier, without the store itself. */
void gca_remember_store(struct gca_mutator *mutator, const gca_slot *slot, const void *value);
/* Has the inline barrier report every store of this thread, or none. */
void gca_barrier_report(struct gca_mutator *mutator, bool all);

/* types.c */
void gca_type_adopt(struct gca_heap *heap, struct gca_layout *layout);

/* verify.c. The first needs the world stopped; the second aborts if a store breaks its type. */
int gca_verify_stopped(struct gca_heap *heap);
void gca_verify_store(struct gca_heap *heap, char *object, gca_slot *slot, char *value);
