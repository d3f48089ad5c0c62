/* What the core asks of a collector. Every call is made with the heap's lock held. */
#pragma once

#include "heap/space.h"

/* What one collection did. */
struct gca_harvest {
    uint64_t examined_bytes, survived_bytes, copied_bytes;
    uint32_t surviving_frames;
    bool full;
    bool young; /* it took only a nursery, so its cost says nothing about the live data */
    /* The oldest objects have all been examined since this was last set, and the scheduler can
     * plan again. Collections with no allocation between them must get there. */
    bool ends_cycle;
    uint32_t live_frames; /* then: those of the frames in use that are not new garbage */
};

struct gca_collector {
    /* The space for `frames` of new objects; or NULL, and a reason to collect first. */
    struct gca_space *(*place)(struct gca_collector *collector, uint32_t frames,
                               const char **reason);
    /* What the next collections need to copy into, should everything survive. */
    uint64_t (*reserve_bytes)(const struct gca_collector *collector);
    /* The heap is still full if a collection leaves less room than this. */
    uint64_t (*enough_bytes)(const struct gca_collector *collector);
    /* Called with the world stopped and no buffer open. */
    struct gca_harvest (*collect)(struct gca_collector *collector, enum gca_depth depth);
    void (*destroy)(struct gca_collector *collector);
};

/* A copying collection, as a collector orders it from the core. */
struct gca_evacuation {
    struct gca_space *const *condemned; /* these must have the lowest orders; left empty */
    size_t count;
    /* The space that takes the next `frames` of survivors. Never fails, and never a condemned one.
     */
    struct gca_space *(*destination)(struct gca_collector *collector, uint32_t frames);
};

/* Fills in the harvest's sizes. */
struct gca_harvest gca_evacuate(struct gca_heap *heap, const struct gca_evacuation *evacuation);

/* Frees what a space holds outside the arena, when its heap is destroyed. */
void gca_space_discard(struct gca_heap *heap, struct gca_space *space);
