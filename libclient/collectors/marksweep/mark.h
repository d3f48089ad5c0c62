/*
 * The trace. Reaching an object touches only its block; the object itself is prefetched while it
 * waits to be scanned.
 *
 * What does not fit on the stack is queued: it gets a bit in a gray map, and frames are then taken
 * in address order. With all objects sent that way, this is the paper's trace queueing.
 */
#pragma once

#include "collectors/marksweep/blocks.h"

#include <pthread.h>
#include <stdatomic.h>

/* A cell, or with GCA_REST added to `bytes`, the rest of one. */
struct gca_range {
    char *start;
    uint64_t bytes;
};
#define GCA_REST UINT64_C(1)

#define GCA_STACK_RANGES 16384

/* One for each thread that marks. */
struct gca_marker {
    struct gca_marksweep *gc;
    struct gca_range *bottom, *top;
    uint64_t scanned_bytes;
    bool shared; /* others are marking too */
} __attribute__((aligned(128)));

struct gca_marking {
    struct gca_marker *marker; /* the collecting thread's; the helpers' follow it */
    uint64_t (*gray)[GCA_CELL_WORDS];
    uint64_t *gray_frames;
    uint32_t frame; /* the last one taken from the queue */
    bool queueing;

    struct gca_ephemeron *waiting; /* for their keys */
    struct gca_weak_index *index;  /* of those, at the end of the trace; or NULL */
    struct gca_crew *crew;         /* or NULL */
};

bool gca_marking_open(struct gca_marksweep *gc);
void gca_marking_close(struct gca_marksweep *gc);

/* Each marks what it is given, and leaves the objects for gca_mark_drain to scan. */
void gca_mark_pointer(struct gca_marker *marker, const void *pointer);
void gca_mark_ambiguous(struct gca_marker *marker, const void *start, const void *end);
/* From the pointers that a cell holds between two addresses. */
void gca_mark_from_part(struct gca_marker *marker, char *cell, char *from, char *to);

/* Each scans about `bytes`, and returns true if nothing is left. The first leaves the queue be. */
bool gca_mark_drain_stack(struct gca_marker *marker, uint64_t bytes);
bool gca_mark_drain(struct gca_marker *marker, uint64_t bytes);

/* queue.c */
void gca_queue_add(struct gca_marksweep *gc, const char *address);
/* Makes room on a stack. */
void gca_queue_spill(struct gca_marker *marker);
/* Moves one frame's gray cells to an empty stack. False if there are none. */
bool gca_queue_take(struct gca_marker *marker);
/* Forgets all that is yet to be scanned. */
void gca_queue_clear(struct gca_marker *marker);

/* weak.c. True if the ephemeron's value must wait for its key. */
bool gca_weak_wait(struct gca_marksweep *gc, struct gca_ephemeron *ephemeron);
void gca_weak_reached(struct gca_weak_index *index, const char *cell);

/* crew.c. Helpers are hired before the world stops, since that takes locks of the C library. */
void gca_crew_hire(struct gca_marksweep *gc, unsigned markers);
/* Drains the collecting thread's stack, with whatever helpers there are. */
void gca_crew_drain(struct gca_marksweep *gc);
void gca_crew_dismiss(struct gca_marksweep *gc);
