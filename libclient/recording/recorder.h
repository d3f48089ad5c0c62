/*
 * Records a heap's allocations, stores, roots and deaths, for gcadvisorctl tune.
 *
 * The heap's objects do not move, its threads run one at a time, and every allocation and store
 * comes here. Events wait in memory until a collection, or until they are many. Merlin's algorithm
 * (Hertz et al.) then gives each dead object the time at which it lost its last path, and its death
 * is written there. If anything fails, the recording ends and the program runs on.
 */
#pragma once

#include "heap/heap.h"

/* NULL, after a line on standard error, if the file cannot be written. These four take NULL. */
struct gca_recorder *gca_recorder_open(const char *path);
void gca_recorder_free(struct gca_recorder *recorder);
void gca_recorder_begin(struct gca_recorder *recorder, struct gca_heap *heap);
/* In a forked child. */
void gca_recorder_disown(struct gca_recorder *recorder);

/* Both complete the file, and read no root. The first also frees the heap's recorder, if any. */
void gca_recorder_close(struct gca_heap *heap);
void gca_recorder_end_at_exit(struct gca_heap *heap);

/* These two take the heap's lock. The second makes the store too. */
void gca_record_allocation(struct gca_mutator *mutator, char *object, unsigned wish,
                           struct gca_call call);
void gca_record_store(struct gca_heap *heap, char *object, gca_slot *slot, char *value);

/* So does this, before an allocation. Weakly held objects live, in the trace, until a collection.
 */
void gca_record_collect_if_due(struct gca_mutator *mutator);

/* The rest need it. */
void gca_record_roots(struct gca_mutator *mutator);
void gca_record_detach(struct gca_mutator *mutator);
/* An object is pinned, or unpinned. */
void gca_record_hold(struct gca_heap *heap, char *object, bool held);
/* It has got a finalizer; or one of them is about to run. */
void gca_record_finalizer(struct gca_heap *heap, char *object, bool added);
/* Straight after a collection, while the dead are still as they were. */
void gca_record_collection(struct gca_heap *heap);
