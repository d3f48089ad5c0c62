/*
 * The state of one copying collection, shared by the files that carry it out.
 *
 * The trace is depth first, which puts children beside their parents, and takes no memory beyond a
 * small stack: when that is full, an object is flagged gray, and found again by walking its frame.
 * Objects that cannot be copied are marked and stay, and their frame then changes space. That is
 * how large and pinned objects survive, and why a collection never fails for want of room.
 */
#pragma once

#include "heap/heap.h"

/* In the order table, while a collection lasts. */
#define GCA_ORDER_MOVING GCA_ORDER_FIRST
#define GCA_ORDER_STAYING 1U

#define GCA_GRAY_MAX 8192

/* A slot that leads to a condemned object, and the order that the slot's own frame will have. */
struct gca_gray {
    gca_slot *slot;
    uint32_t order;
};

struct gca_evacuator {
    struct gca_heap *heap;
    struct gca_arena *arena;
    const struct gca_evacuation *evacuation;
    struct gca_collection_stats stats;

    struct gca_gray *top;
    uint32_t gray_frames; /* a list */

    struct gca_space *to; /* the space of the frame being copied into */
    char *start, *cursor, *limit;
    uint32_t spare_frames;
    bool reviving; /* it has gone on to what only finalizers reach */

    struct gca_ephemeron *pending; /* all that had to await their key */
    uint64_t ready;                /* the offset of one whose key was reached since, or 0 */
};

/* Traces from a slot in a frame of the given order; GCA_ORDER_FIRST for one outside the heap. */
void gca_evacuator_slot(struct gca_evacuator *trace, gca_slot *slot, uint32_t order);

/* Goes on until all that the slots so far can reach has been reached. */
void gca_evacuator_finish(struct gca_evacuator *trace);

/* Ends copying into the current frame. */
void gca_evacuator_close_frame(struct gca_evacuator *trace);

/* An object's header, wherever the collection has put it. */
uint64_t gca_evacuator_true_header(const struct gca_evacuator *trace, char *object);

/* ephemerons.c. Returns false if the key needs no waiting for. */
bool gca_ephemeron_await(struct gca_evacuator *trace, struct gca_ephemeron *ephemeron);
/* Gives an awaited object its header back, and makes those that awaited it ready. */
void gca_ephemerons_wake(struct gca_evacuator *trace, char *key);
struct gca_ephemeron *gca_ephemeron_next_ready(struct gca_evacuator *trace);
/* Clears those that still wait. */
void gca_ephemerons_clear(struct gca_evacuator *trace);

/* finalizers.c. Hands on a list's survivors, queues the rest, and traces from them. */
void gca_finalizations_sort_out(struct gca_evacuator *trace, struct gca_finalization *list);
void gca_finalizations_free(struct gca_finalization *list);

static inline bool gca_evacuator_is_condemned(const struct gca_evacuator *trace, const char *value)
{
    return gca_arena_holds(trace->arena, value) &&
           trace->arena->order[gca_frame_index(trace->arena, value)] <= GCA_ORDER_STAYING;
}

static inline bool gca_evacuator_is_unreached(const struct gca_evacuator *trace, char *value)
{
    if (!gca_evacuator_is_condemned(trace, value))
        return false;
    uint64_t header = *gca_header(value);
    return gca_is_awaited(header) || (header & (GCA_WHOLE | GCA_PARITY)) ==
                                         (GCA_WHOLE | gca_frame_of(trace->arena, value)->parity);
}

/* What an awaited header, or an ephemeron's link, leads to. */
static inline struct gca_ephemeron *gca_ephemeron_at(const struct gca_evacuator *trace,
                                                     uint64_t word)
{
    return (struct gca_ephemeron *)(void *)(trace->arena->base + (word & ~GCA_AWAITED));
}
