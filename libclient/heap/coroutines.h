/* Recognizes the stacks of coroutines that the program has not declared as fibers. */
#pragma once

#include "heap/heap.h"

/* Whether makecontext has made a stack whose top lies in [start, end). Any range is safe. */
bool gca_holds_coroutine(const struct gca_context *stack, const void *start, const void *end);

/*
 * Whether two addresses, of scopes or frames, seem to be on different stacks. A program without
 * coroutines always gets false. One with them may get true for addresses on one stack.
 */
bool gca_on_different_stacks(const struct gca_mutator *mutator, const void *a, const void *b);

/* A stricter test: whether a scope lies on a stack from makecontext that `frame` is not on. */
bool gca_is_on_another_coroutine(const struct gca_mutator *mutator, const void *scope,
                                 const void *frame);

/* Checks which stack the calling thread is on, and sets `mutator->on_undeclared_stacks`. */
void gca_note_current_stack(struct gca_mutator *mutator);
