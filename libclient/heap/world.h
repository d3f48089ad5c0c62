/* Safepoints, and stopping all threads for a collection. */
#pragma once

#include "heap/heap.h"

/*
 * Takes the heap's lock, waits until any other thread's collection is over, and holds the lock to
 * the end of the block. There it resumes the other threads, if this one has stopped them. The
 * thread cannot be cancelled in between.
 */
#define AT_SAFEPOINT(mutator)                                                                      \
    CLEANUP(gca_world_leave)                                                                       \
    __attribute__((unused)) struct gca_mutator *entered = gca_world_enter(mutator)

struct gca_mutator *gca_world_enter(struct gca_mutator *mutator);
void gca_world_leave(struct gca_mutator *const *mutator);

/* Stops all other threads, closes every buffer, and finds the roots on the stacks. Call it within
 * AT_SAFEPOINT. */
void gca_world_stop(struct gca_mutator *stopper);

/* Likewise, but leaves the buffers open. Not for a heap whose threads have no safepoints. */
void gca_world_pause(struct gca_mutator *stopper);

/* Resumes threads that `halt` suspended. Those that need the heap still wait for its lock. */
void gca_world_proceed(struct gca_world *world);

/* Does the work of gca_attach. */
int gca_world_attach(struct gca_heap *heap, struct gca_thread **thread);

/* These two need the lock. The first returns the calling thread's mutator, or NULL. */
struct gca_mutator *gca_world_find_caller(struct gca_heap *heap);
void gca_world_detach(struct gca_mutator *mutator);

/* Unlinks and frees a mutator. The caller holds the lock, and adjusts `running`. */
void gca_world_remove(struct gca_mutator *mutator);
