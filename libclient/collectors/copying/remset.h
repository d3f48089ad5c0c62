/*
 * Remembered sets: the pointers that a collection leaves from a higher order to a lower. There is
 * one for each source frame, target space and kind of entry. A set is a bitmap of the source
 * frame's words, so it has no duplicates.
 *
 * A set is dropped only when its target is collected. Its source has a higher collection order, and
 * so is never collected earlier.
 */
#pragma once

#include "collectors/copying/slot_log.h"

struct gca_remset {
    struct gca_space *target;
    struct gca_remset *next_of_source, *next_of_target;
    uint32_t source;
    enum gca_entry_kind kind;
    uint64_t bits[GCA_MAP_WORDS];
};

/* All the sets of a heap. Their size is part of heap->budget.remembered_bytes. */
struct gca_remsets {
    struct gca_heap *heap;
    _Atomic bool overflowed; /* a set could not be made, so the next collection must be full */
};

/* Records a slot or object that points into `target`. Tracers may call it at the same time. */
void gca_remember(struct gca_remsets *remsets, enum gca_entry_kind kind, const void *source,
                  struct gca_space *target);

bool gca_is_remembered(const struct gca_arena *arena, enum gca_entry_kind kind, const void *source,
                       const struct gca_space *target);

/* Unlinks and returns one of the sets that point into a space, or NULL. */
struct gca_remset *gca_remset_take(struct gca_arena *arena, struct gca_space *target);
void gca_remset_free(struct gca_remsets *remsets, struct gca_remset *set);

/* Frees every set. */
void gca_remsets_close(struct gca_remsets *remsets);

/* Checks the sets' lists, bitmaps, collection orders and byte count. */
void gca_remsets_check(const struct gca_remsets *remsets);
