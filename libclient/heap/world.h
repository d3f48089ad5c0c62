/* Safepoints, and stopping all threads for a collection. */
#pragma once

#include "heap/heap.h"

/*
 * Takes the heap's lock, waits until any other thread's collection is over, and holds the lock to
 * the end of the block. There it resumes the other threads, if this one has stopped them.
 */
#define AT_SAFEPOINT(mutator)                                                                      \
    CLEANUP(gca_world_leave)                                                                       \
    __attribute__((unused)) struct gca_mutator *entered = gca_world_enter(mutator)

struct gca_mutator *gca_world_enter(struct gca_mutator *mutator);
void gca_world_leave(struct gca_mutator *const *mutator);

/* Stops all other threads and closes every buffer. Call it within AT_SAFEPOINT. */
void gca_world_stop(struct gca_mutator *stopper);

/* Likewise, but leaves the buffers open. Not for a heap whose threads have no safepoints. */
void gca_world_pause(struct gca_mutator *stopper);

/* Resumes threads that `halt` suspended. Those that need the heap still wait for its lock. */
void gca_world_proceed(struct gca_world *world);

/* Unlinks and frees a mutator. The caller holds the lock, and adjusts `running`. */
void gca_world_remove(struct gca_mutator *mutator);
