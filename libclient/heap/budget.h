/*
 * Measures the heap for its advisor, and turns the advisor's plan into sizes.
 *
 *     footprint = frames in use + tables + copy reserve - holes
 *
 * The advisor plans in collections of the whole heap. Here the equivalent is a cycle: as many
 * partial collections as it takes to examine the oldest objects again. Until a cycle ends, the heap
 * keeps the size that the advisor last planned. Every function needs the heap's lock.
 */
#pragma once

#include "heap/heap.h"

/* Registers the heap with an advisor, and says how much address space its arena should reserve. */
int gca_budget_open(struct gca_heap *heap, const struct gca_heap_options *options,
                    uint64_t *arena_bytes);

/* Sets the hard cap to min(cap_bytes, the arena's size). The arena must be open. */
void gca_budget_set_cap(struct gca_heap *heap, uint64_t cap_bytes);

/* The remembered sets, the slot log and the frames' maps. */
static inline uint64_t gca_budget_table_bytes(const struct gca_heap *heap)
{
    return heap->budget.remembered_bytes + gca_arena_map_bytes(&heap->arena);
}

/* The collector's copy reserve, cut down if the share cannot afford it. */
uint64_t gca_budget_copy_reserve_bytes(const struct gca_heap *heap);
uint64_t gca_budget_footprint(const struct gca_heap *heap);

/* The footprint with its holes, less the pending request or the copies that will fit in them. */
uint64_t gca_budget_occupied_bytes(const struct gca_heap *heap);

/* How many more frames a collection may take to copy into. */
uint32_t gca_budget_copy_frames(const struct gca_heap *heap);

struct gca_usage gca_budget_usage(const struct gca_heap *heap);

/* Takes the heap's sizes from the advisor's current plan. */
void gca_budget_read_plan(struct gca_heap *heap);

/* Reports the heap's usage to the advisor, and reads the plan. */
void gca_budget_update(struct gca_heap *heap);

/* Tells the advisor of a collection that began at a footprint of `before_bytes`. */
void gca_budget_collected(struct gca_heap *heap, const struct gca_collection_stats *stats,
                          uint64_t before_bytes, uint64_t pause_ns);
