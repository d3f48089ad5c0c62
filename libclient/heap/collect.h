/* Runs one collection, and accounts for its pause. */
#pragma once

#include "heap/heap.h"

/*
 * Stops the world, has the collector collect, and reports to the advisor and to on_collection.
 * `reason` is a static string. Call it within AT_SAFEPOINT.
 */
struct gca_collection_stats gca_collect_once(struct gca_mutator *mutator, enum gca_depth depth,
                                             const char *reason);

/* Accounts for a pause, from start_ns until now, that was one step of incremental marking. */
void gca_count_incremental_pause(struct gca_heap *heap, uint64_t start_ns);
