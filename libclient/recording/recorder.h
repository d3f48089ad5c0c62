/*
 * Records a heap's allocations, stores, roots and deaths in a trace, for gcadvisorctl tune.
 *
 * The recorder is the heap's observer (heap/observer.h). Events wait in memory until a collection,
 * or until there are many. Merlin's algorithm then finds when each dead object became unreachable,
 * and its death is written at that point. If anything fails, the trace ends and the program runs
 * on.
 */
#pragma once

#include "heap/heap.h"

/* Returns NULL, after a line on standard error, if the file cannot be written. */
struct gca_recorder *gca_recorder_open(const char *path);

/* Frees a recorder that was never given to a heap. Accepts NULL. */
void gca_recorder_free(struct gca_recorder *recorder);

/* Gives the recorder, unless it is NULL, to a heap that has no collector yet. The heap frees it. */
void gca_recorder_begin(struct gca_recorder *recorder, struct gca_heap *heap);

/* For tests: the size of the events that wait in memory, in a heap that is being recorded. */
size_t gca_recorder_waiting_bytes(const struct gca_heap *heap);
