/*
 * Remembered sets, one for each pair of a source frame and a target space. A set is a bitmap of the
 * source frame's words, so it has no duplicates, is read in address order, and does not grow
 * however often the program stores.
 *
 * A set is dropped only when its target is collected. Its source has a higher collection order, and
 * so is never collected earlier.
 */
#pragma once

#include "heap/heap.h"

#define GCA_REMSET_WORDS (GCA_FRAME / GCA_WORD / 64)

_Static_assert(GCA_REMSET_WORDS <= 64, "a set's summary must fit in one word");

struct gca_remset {
    struct gca_space *target;
    struct gca_remset *next_of_source, *next_of_target, *next_spare;
    uint32_t source;
    uint64_t summary; /* which words of `bits` are not zero */
    uint64_t bits[GCA_REMSET_WORDS];
};

/* All the sets of a heap. Their size, spares included, is heap->budget.remembered_bytes. */
struct gca_remsets {
    struct gca_heap *heap;
    /*
     * Sets that the last collection emptied. A large heap fills thousands between two nursery
     * collections, and malloc would return their pages to the kernel and fault them in each time.
     */
    struct gca_remset *spares;
    _Atomic bool overflowed; /* a set could not be made, so the next collection must be full */
};

/* The barrier's slow path, without the store. `value` must be in the arena. Takes no lock. */
void gca_remember_store(struct gca_remsets *remsets, struct gca_mutator *mutator,
                        const gca_slot *slot, const void *value);

/* The rest need all other threads stopped. */

/* Records a slot of a surviving object, during a collection. */
void gca_remember(struct gca_remsets *remsets, const gca_slot *slot, struct gca_space *target);

bool gca_is_remembered(const struct gca_arena *arena, const gca_slot *slot,
                       const struct gca_space *target);

/* Unlinks and returns one of the sets that point into a space, or NULL. */
struct gca_remset *gca_remset_take(struct gca_arena *arena, struct gca_space *target);

/* Empties a set that was taken, and keeps it as a spare. */
void gca_remset_recycle(struct gca_remsets *remsets, struct gca_remset *set);
void gca_remsets_free_spares(struct gca_remsets *remsets);

/* Frees every set. */
void gca_remsets_close(struct gca_remsets *remsets);

/* Checks the sets' lists, bitmaps, collection orders and byte count. */
void gca_remsets_check(const struct gca_remsets *remsets);
