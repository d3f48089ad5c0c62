/*
 * Remembered sets, one for each pair of a source frame and a target space. A set is a bitmap of
 * the source's words, so it holds no duplicates, is read in address order, and stays small however
 * often a program stores.
 *
 * Sets are only ever dropped with their target: a source is never collected before it.
 */
#pragma once

#include "heap/space.h"

#define GCA_REMSET_WORDS (GCA_FRAME / GCA_WORD / 64)

_Static_assert(GCA_REMSET_WORDS <= 64, "one word sums up a set");

struct gca_remset {
    struct gca_space *target;
    struct gca_remset *next_of_source, *next_of_target, *next_spare;
    uint32_t source;
    uint64_t summary; /* which words of `bits` are not zero */
    uint64_t bits[GCA_REMSET_WORDS];
};

struct gca_remsets {
    _Atomic uint64_t bytes, limit_bytes; /* spares included */
    /* Empty sets from the last collection. A large heap fills thousands anew in each nursery's
     * time, and malloc would hand their pages to the kernel and back as often. */
    struct gca_remset *spares;
    uint64_t recent;   /* slots that the program has added since the last collection */
    _Atomic bool lost; /* there was no room for a set, so the next collection must be a full one */
};

/* During a collection. */
void gca_remember(struct gca_heap *heap, const gca_slot *slot, struct gca_space *target);

bool gca_is_remembered(const struct gca_arena *arena, const gca_slot *slot,
                       const struct gca_space *target);

/* Takes one set away from a space, or returns NULL. */
struct gca_remset *gca_remset_take(struct gca_arena *arena, struct gca_space *target);

/* Both need all other threads stopped. */
void gca_remset_recycle(struct gca_remsets *remsets, struct gca_remset *set);
void gca_remsets_free_spares(struct gca_remsets *remsets);
