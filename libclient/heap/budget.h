/* A heap's dealings with its advisor. All need the heap's lock. */
#pragma once

#include "heap/heap.h"

/* Registers the heap, and returns the addresses that its arena should reserve. */
int gca_budget_open(struct gca_heap *heap, const struct gca_heap_options *options,
                    uint64_t *arena_bytes);

/* Sets the hard cap, but never above what the arena, once open, can hold. */
void gca_budget_set_cap(struct gca_heap *heap, uint64_t cap_bytes);

uint64_t gca_budget_reserve_bytes(const struct gca_heap *heap);
uint64_t gca_budget_footprint(const struct gca_heap *heap);

/* How many more frames a collection may take. */
uint32_t gca_budget_copy_frames(const struct gca_heap *heap);

/* At a safepoint: follows advice until the footprint may grow by `bytes`. False if it may not. */
bool gca_budget_make_room(struct gca_mutator *mutator, uint64_t bytes);

/* Logs an allocation that is about to fail. */
void gca_budget_note_failure(struct gca_heap *heap, uint64_t bytes);

/* At a safepoint: follows advice for an idle heap. */
void gca_budget_follow(struct gca_mutator *mutator);

/* Tells the advisor of a collection that began at `before_bytes`. */
void gca_budget_collected(struct gca_heap *heap, const struct gca_collection_stats *stats,
                          uint64_t before_bytes, uint64_t pause_ns);
