/*
 * Marking. To mark an object, a marker touches only the object's block and pushes the object on its
 * stack. The object itself is prefetched while it waits to be scanned.
 */
#pragma once

#include "collectors/marksweep/cards.h"
#include "collectors/marksweep/ephemerons.h"
#include "collectors/marksweep/mark_queue.h"

/* One for each thread that marks. The alignment keeps two from sharing a pair of cache lines. */
struct gca_marker {
    struct gca_marking *marking;
    const struct gca_block_table *table;
    struct gca_mark_stack stack;
    uint64_t scanned_bytes; /* in all collections so far */
    const char *source;     /* the cell that a defined kind's code is scanning, or NULL */
    bool parallel;          /* other threads are marking too */
    /* If set, gca_mark_pointer passes each pointer to it, and marks nothing. */
    void (*report)(void *data, char *pointer);
    void *report_data;
} __attribute__((aligned(128)));

/* What the markers of a heap share. */
struct gca_marking {
    struct gca_marker *markers; /* GCA_MARKERS_MAX; the first is the collecting thread's */
    struct gca_cards *cards;
    const struct gca_layout *layouts; /* NULL if objects are untyped */
    uintptr_t immediate_bits; /* in a typed heap, a word with any of these set is no pointer */
    struct gca_tagging tagging;
    bool queueing; /* objects outside the queue's current frame go to the queue */
    struct gca_mark_queue queue;
    struct gca_pending_ephemerons ephemerons;
};

/* `marking` must be zeroed. Returns false if there is no memory; closing is then still safe. */
bool gca_marking_open(struct gca_marking *marking, struct gca_cards *cards,
                      const struct gca_layout *layouts, bool precise);
void gca_marking_close(struct gca_marking *marking);

/* Drops the work that an unfinished incremental marking has left. */
void gca_marking_abandon(struct gca_marking *marking);

/* The invariants at the end of marking: no object is gray, and no ephemeron is undecided. */
void gca_marking_check(const struct gca_marking *marking);

/* These three mark objects, and leave them for gca_mark_drain to scan. */

/* Marks the object that `pointer` points into, if there is one. Any value is safe. */
void gca_mark_pointer(struct gca_marker *marker, const void *pointer);
/* Treats every aligned word in [start, end) as a possible pointer. */
void gca_mark_ambiguous(struct gca_marker *marker, const void *start, const void *end);
/* Marks from the pointers that a cell holds in [from, to). A cell of a defined kind is scanned
 * whole. The cell's kind must have pointers. */
void gca_mark_from_part(struct gca_marker *marker, char *cell, char *from, char *to);

/* Each scans about `bytes` of gray objects, and returns true if none are left. The first considers
 * only the marker's stack; the second also takes work from the queue. */
bool gca_mark_drain_stack(struct gca_marker *marker, uint64_t bytes);
bool gca_mark_drain(struct gca_marker *marker, uint64_t bytes);
