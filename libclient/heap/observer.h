/*
 * An observer is told of everything that changes a heap's object graph. The trace recorder is one.
 *
 * The inline fast paths never test for an observer. Instead, an observed heap gives every type an
 * empty buffer and every thread a barrier that reports all stores, so both always take their slow
 * paths. Its threads run one at a time, and its collector must have `nonmoving` operations.
 *
 * All operations are required. The heap's lock is held, except for those marked "Unlocked".
 */
#pragma once

#include "heap/sites.h"

struct gca_mutator;

struct gca_observer {
    /* Unlocked. Before each allocation; the observer may collect here. */
    void (*will_allocate)(struct gca_mutator *mutator);
    /* Unlocked. `placement` is as in struct gca_site_description. */
    void (*allocated)(struct gca_mutator *mutator, char *object, unsigned placement,
                      struct gca_call call);
    /* Unlocked. Takes the place of the collector's barrier, and must make the store. */
    void (*store)(struct gca_observer *observer, char *object, gca_slot *slot, char *value);
    /* Unlocked. As gca_will_write. The writes are complete by the thread's next `safepoint`. */
    void (*will_write)(struct gca_observer *observer, char *object, char *start, size_t bytes);

    /* A thread is about to wait, block or collect. It may have changed handles and
     * roots. */
    void (*safepoint)(struct gca_mutator *mutator);
    /* The scopes of a fiber, or of a detaching thread's own stack, are roots no more. */
    void (*stack_ended)(struct gca_observer *observer, struct gca_fiber *fiber);
    /* An object was pinned or unpinned once. */
    void (*pin_changed)(struct gca_observer *observer, char *object, bool pinned);
    /* An object got a finalizer (`added`), or one of its finalizers is about to run or was
     * cancelled. */
    void (*finalizer_changed)(struct gca_observer *observer, char *object, bool added);
    /* A collection has just ended, and the dead objects have not been overwritten yet. */
    void (*collected)(struct gca_observer *observer);

    /* In the child of a fork, before the other threads are detached. */
    void (*forked)(struct gca_observer *observer);
    /* Unlocked. The process is exiting while the heap exists; other threads may still use it. */
    void (*exiting)(struct gca_observer *observer);
    /* Unlocked. The heap is being destroyed. Its objects can still be read, but not its roots. */
    void (*destroy)(struct gca_observer *observer);
};
