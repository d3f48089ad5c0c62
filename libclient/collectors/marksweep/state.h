/* What the files of the conservative collectors share. All need the heap's lock, unless they say.
 */
#pragma once

#include "collectors/marksweep/ambiguous.h"
#include "collectors/marksweep/blocks.h"
#include "collectors/marksweep/config.h"
#include "collectors/marksweep/mark.h"
#include "collectors/marksweep/watch.h"
#include "heap/heap.h"

#define GCA_SITES 2048U
#define GCA_SAMPLES 512U
#define GCA_LOG_MAX 256U

/* The threatening boundary of a full collection. */
#define GCA_DAWN UINT64_C(0)

/* A thread's part, which follows its gca_mutator. */
struct gca_allocator {
    struct gca_bin bins[GCA_LANES][GCA_CLASSES];
    char *log[GCA_LOG_MAX]; /* pointers that the snapshot had, and the heap may have no longer */
    unsigned logged;
    struct gca_context context;
};

/* A program whose objects have no types: every word of one may be a pointer. */
struct gca_host {
    bool (*scans_static_data)(const struct dl_phdr_info *object);
    /* These run with the world stopped. `all` is false if only new objects are threatened. */
    void (*mark_roots)(struct gca_marker *marker, bool all);
    void (*marking_ended)(struct gca_marker *marker, bool all);
    /* Before any thread is stopped. */
    void (*collection_begins)(void);
    bool (*may_collect)(void);
    bool (*has_threads)(void);
};

struct gca_prediction {
    struct gca_site {
        uint8_t tracked, survived;
        bool lasting;
    } sites[GCA_SITES];
    struct gca_sample {
        char *cell;
        uint32_t site;
    } samples[GCA_SAMPLES];
    unsigned sampled;
};

/* A full collection that is made in steps. */
struct gca_tracing {
    bool under_way;
    bool from_snapshot; /* or else in rounds, each from the cards that the last one left dirty */
    unsigned rounds;
    uint32_t next_frame; /* whose dirty cards are yet to be scanned in this round */
    uint64_t pace;       /* bytes to trace for each one allocated */
    uint64_t debt_bytes;
    uint64_t round_bytes;    /* allocated in this round */
    uint64_t excluded_bytes; /* allocated since it began, and so not examined */
};

struct gca_payoff {
    bool in_question; /* or else there are always partial collections */
    bool resting;     /* there are none for now */
    unsigned failures;
    uint64_t full_ns, live_bytes; /* of the last full one */
    uint64_t avoidable_ns, fault_ns;
    uint64_t trial_bytes, trial_ns, faults;
};

struct gca_request {
    unsigned lane, size_class;
};

struct gca_marksweep {
    struct gca_collector collector; /* first, so that one address serves for both */
    struct gca_heap *heap;
    struct gca_arena *arena;
    const struct gca_host *host; /* NULL behind heap.h */
    struct gca_marksweep_config config;
    struct gca_classes classes;

    /* By frame. */
    struct gca_block *blocks;
    uint8_t *flags;
    uint64_t *dirty;        /* a bit for each card */
    uint32_t *source_order; /* the barrier's tables; the target order is the arena's */
    uint32_t *zero_order;   /* a target order under which every store is reported */
    struct gca_card_times {
        uint32_t born[64], latest_target[64]; /* the paper's A and F */
    } * times;

    LIST_HEAD(, gca_block) offered[GCA_LANES][GCA_CLASSES];
    const struct gca_request *sought; /* the small one that room is being made for, or NULL */
    void *returned;                   /* uncollectable cells that the program has freed */
    struct gca_space space;           /* of every frame; it has the newer finalizations */
    struct gca_finalization *old_finalizations;

    struct gca_segments *segments;
    struct gca_watch watch;
    struct gca_payoff payoff;
    unsigned since_rewatch;
    struct gca_marking marking;
    struct gca_tracing tracing;
    struct gca_prediction prediction;

    uint64_t now;               /* the paper's currentTime */
    uint64_t boundary;          /* that the program has asked for; or UNLIMITED */
    uint64_t last_boundary;     /* of the last collection */
    uint64_t settled;           /* the time after the last full one */
    uint64_t new_bytes;         /* of cells, since the last collection */
    uint64_t claimed_bytes;     /* likewise, with the unused rest of claimed frames */
    uint64_t nursery_bytes;     /* claimed bytes at which the next collection is due */
    uint64_t resumed_ns;        /* when the last one ended */
    uint64_t old_bytes;         /* the footprint then */
    uint64_t promoted_bytes;    /* what it added to that */
    uint32_t open_frames;       /* claimed, and not given back yet */
    atomic_bool short_runs;     /* threads zero and touch their frames a page at a time */
    uint32_t unreleased_frames; /* below this one, holes may still be resident */
};

/* The cell that an address lies in. Nothing is known of one whose block is NULL. */
struct gca_cell {
    struct gca_block *block;
    uint32_t frame, index;
    char *start;
};

static inline struct gca_marksweep *gca_marksweep_of(struct gca_collector *collector)
{
    return (struct gca_marksweep *)(void *)collector;
}

static inline struct gca_allocator *gca_allocator_of(struct gca_mutator *mutator)
{
    return (struct gca_allocator *)(void *)(mutator + 1);
}

/* Needs no lock for an address within an object. The cell may be a free one. */
static inline struct gca_cell gca_cell_at(const struct gca_marksweep *gc, const void *address)
{
    uint64_t offset = gca_offset_of(gc->arena, address);
    uint32_t frame = (uint32_t)(offset >> GCA_FRAME_SHIFT);

    if (offset >= gc->arena->bytes)
        return (struct gca_cell){0};
    if (gc->blocks[frame].head)
        frame = gc->blocks[frame].head;

    struct gca_block *block = &gc->blocks[frame];
    uint32_t index = gca_cell_index(block, offset);
    if (index >= block->cells)
        return (struct gca_cell){0};
    return (struct gca_cell){block, frame, index,
                             gca_frame_start(gc->arena, frame) + index * block->cell_bytes};
}

static inline bool gca_is_unmarked(const struct gca_marksweep *gc, const void *address)
{
    struct gca_cell cell = gca_cell_at(gc, address);

    return cell.block &&
           gca_bits_read(&cell.block->unmarked[cell.index / 64]) & bit_for(cell.index);
}

static inline bool gca_uses_barrier(const struct gca_marksweep *gc)
{
    return gc->config.dirty == GCA_DIRTY_BARRIER;
}

static inline bool gca_knows_dirty_cards(const struct gca_marksweep *gc)
{
    return gc->config.dirty != GCA_DIRTY_NONE && !gc->watch.refused && !gc->payoff.resting;
}

/* The caller alone says little where all objects come from one function, so as in the paper the
 * depth of the stack counts too. */
static inline uint32_t gca_site_of(const void *caller, const void *frame)
{
    uint64_t mixed = (uintptr_t)caller + ((uintptr_t)frame % (2 * KIB) << 32);

    return (uint32_t)(mixed * UINT64_C(0x9e3779b97f4a7c15) >> 48) % GCA_SITES;
}

/* blocks.c. A frame with holes for the lane, a fresh one, or a run; 0 if there is none. */
uint32_t gca_block_claim(struct gca_marksweep *gc, unsigned lane, unsigned size_class);
uint32_t gca_block_claim_large(struct gca_marksweep *gc, unsigned kind, uint64_t bytes);
/* The free cells below `end` have become objects. */
void gca_block_give_back(struct gca_marksweep *gc, uint32_t frame, uint32_t end);
void gca_block_offer(struct gca_marksweep *gc, struct gca_block *block, unsigned lane);
/* Objects that will last take the frames reserved for them first, and then any. */
struct gca_block *gca_block_on_offer(const struct gca_marksweep *gc, unsigned lane,
                                     unsigned size_class);
void gca_block_withdraw(struct gca_marksweep *gc, struct gca_block *block);
void gca_block_free(struct gca_marksweep *gc, uint32_t frame);
/* On the program's order. */
void gca_block_free_large(struct gca_marksweep *gc, uint32_t frame);
void gca_block_flag(struct gca_marksweep *gc, uint32_t frame, unsigned set, unsigned cleared);

/* sweep.c. Unmarks what was born at the boundary or later, and returns the bytes threatened. */
uint64_t gca_threaten(struct gca_marksweep *gc, uint64_t boundary);
/* Frees all that is still unmarked, and returns its bytes. */
uint64_t gca_reclaim(struct gca_marksweep *gc);

/* sparse.c. Sets `short_runs`. */
void gca_sparse_note_claim(struct gca_marksweep *gc);
/* Gives back what a new block's cells leave of its last frame. */
void gca_sparse_trim(struct gca_marksweep *gc, uint32_t frame);
/* Gives back the holes of a frame that nothing was allocated from in the cycle that is ending. */
void gca_sparse_note_offer(struct gca_marksweep *gc, uint32_t frame);
/* Gives back about this much of the holes in frames on offer. */
void gca_sparse_release(struct gca_marksweep *gc, uint64_t bytes);

/* allocate.c. Needs no lock: a cell from the thread's own frame, or NULL. */
char *gca_bin_take(struct gca_marksweep *gc, struct gca_bin *bin);
/* A cell, or NULL if the heap is full. It starts with `header`, if that is not 0. */
char *gca_cell_allocate(struct gca_mutator *mutator, unsigned kind, uint64_t bytes, uint64_t header,
                        uint32_t site);
/* Puts one list of freed cells before another. */
void gca_freed_move(void **from, void **to);
void gca_bins_open(struct gca_mutator *mutator);
void gca_bins_close(struct gca_mutator *mutator);

/* cards.c. With the world stopped: learns which cards are dirty; and starts anew. */
void gca_cards_gather(struct gca_marksweep *gc);
void gca_cards_watch(struct gca_marksweep *gc, bool everything);
/* Marks from the marked objects on all cards that may lead across the boundary. */
void gca_cards_scan_all(struct gca_marksweep *gc, uint64_t boundary);
/* Likewise for one frame's dirty cards, which are then clean. Threads may be running. */
void gca_cards_scan_and_settle(struct gca_marksweep *gc, uint32_t frame);
/* After a collection: no card is dirty, and `boundary` knows all its F values. */
void gca_cards_settle(struct gca_marksweep *gc);
/* Before a frame is allocated from. */
void gca_cards_open(struct gca_marksweep *gc, uint32_t first, uint32_t count);

/* barrier.c. The first two need no lock. */
void gca_barrier_store(struct gca_mutator *mutator, char *object, gca_slot *slot, char *value);
void gca_barrier_read_weak(struct gca_mutator *mutator, char *value);
bool gca_barrier_knows(struct gca_collector *collector, char *object, gca_slot *slot);
void gca_barrier_flush(struct gca_mutator *mutator);
/* Points a thread's inline barrier at the tables that now apply. */
void gca_barrier_arm(struct gca_mutator *mutator);

/* weak.c. Once all that the roots reach is marked: settles ephemerons and finalizers. */
void gca_weak_settle(struct gca_marksweep *gc, bool all);
void gca_weak_forget(struct gca_marksweep *gc);

/* cycle.c */
struct gca_collection_stats gca_cycle_collect(struct gca_collector *collector,
                                              enum gca_depth depth);
void gca_cycle_prepare(struct gca_collector *collector, enum gca_depth depth);
uint64_t gca_cycle_enough_bytes(const struct gca_collector *collector);
/* Before `bytes` more are claimed: does the work that is due by the collector's own rules. */
void gca_cycle_keep_up(struct gca_mutator *mutator, uint64_t bytes);
/* With the world stopped. */
void gca_cycle_mark_roots(struct gca_marksweep *gc, bool all);
void gca_cycle_begin_full(struct gca_marksweep *gc);

/* incremental.c */
void gca_tracing_begin(struct gca_mutator *mutator);
/* Traces in step with `bytes` of allocation. True once only the last pause remains. */
bool gca_tracing_advance(struct gca_mutator *mutator, uint64_t bytes);
/* With the world stopped. */
void gca_tracing_end(struct gca_marksweep *gc);

/* payoff.c. After each collection, before the cards are settled. */
void gca_payoff_review(struct gca_marksweep *gc, const struct gca_collection_stats *stats,
                       uint64_t start_ns);

/* predict.c */
void gca_prediction_track(struct gca_prediction *prediction, uint32_t site, char *cell);
void gca_prediction_learn(struct gca_marksweep *gc);
