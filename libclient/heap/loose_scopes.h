/*
 * Loose scopes have left their chain, but may still be open in a suspended coroutine. They may as
 * well be dead and their memory reused, so their handles are only read, and pin what they name. A
 * scope stays loose until it is closed, or until its memory no longer looks like it.
 *
 * All but the first function need the lock.
 */
#pragma once

#include "heap/heap.h"

static inline bool gca_has_loose_scopes(const struct gca_heap *heap)
{
    return __atomic_load_n(&heap->stacks.loose_count, __ATOMIC_RELAXED);
}

/* Adds the scopes from `first` up to `end` or the end of the chain. False if memory ran out. */
bool gca_loosen_scopes(struct gca_heap *heap, const struct gca_scope *first,
                       const struct gca_scope *end);

/* Returns whether the scope was loose. */
bool gca_forget_loose_scope(struct gca_heap *heap, const struct gca_scope *scope);

/* Forgets those on one stack; with NULL, all. */
void gca_forget_loose_scopes(struct gca_heap *heap, const struct gca_context *stack);

/* Passes the handles to gca_words_note_pins. */
void gca_note_loose_scopes(struct gca_heap *heap);
