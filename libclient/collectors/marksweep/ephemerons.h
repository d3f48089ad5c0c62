/*
 * The ephemerons that marking has reached before their keys. They wait on a list. At the end of
 * marking the list is hashed by key, so that marking a key finds its ephemerons at once, and a
 * chain of ephemerons takes linear time.
 */
#pragma once

#include "collectors/marksweep/blocks.h"

struct gca_pending_ephemerons {
    const struct gca_block_table *table;
    struct gca_ephemeron *waiting;

    /* While they are indexed; otherwise `buckets` is NULL. */
    struct gca_ephemeron **buckets;
    size_t bucket_count;         /* a power of two */
    struct gca_ephemeron *ready; /* their keys are marked, so their values must be too */
};

/* If the key is unmarked, makes the ephemeron wait and returns true. Parallel markers may call. */
bool gca_pending_defer(struct gca_pending_ephemerons *pending, struct gca_ephemeron *ephemeron);

/* Empties the list, and leaves the ephemerons' keys and values as they are. */
void gca_pending_discard(struct gca_pending_ephemerons *pending);

size_t gca_pending_count(const struct gca_pending_ephemerons *pending);

/* Moves the waiting ephemerons into the caller's zeroed buckets, or to `ready`. */
void gca_pending_begin_index(struct gca_pending_ephemerons *pending, struct gca_ephemeron **buckets,
                             size_t bucket_count);
/* A cell has just been marked: moves the ephemerons that have it as their key to `ready`. */
void gca_pending_note_marked(struct gca_pending_ephemerons *pending, const char *cell);
/* Returns NULL if none is ready. */
struct gca_ephemeron *gca_pending_take_ready(struct gca_pending_ephemerons *pending);
/* If marking is complete, the remaining keys are dead, and their ephemerons are cleared. Otherwise
 * the ephemerons go back to the list. */
void gca_pending_end_index(struct gca_pending_ephemerons *pending, bool marking_is_complete);
