/*
 * `sticky` and `boundary`: generational mark-sweep collectors that move nothing and accept
 * ambiguous roots. They are Collectors I and II of Demers, Weiser, Hayes, Boehm, Bobrow and
 * Shenker, "Combining Generational and Conservative Garbage Collection" (1990), which this folder
 * calls "the paper". To follow the design, read blocks.h, cards.h and collection.c.
 *
 * This header serves typed heaps, as in <gcadvisor/heap.h>. hosted.h serves untyped ones.
 */
#pragma once

#include "collectors/marksweep/config.h"
#include "heap/heap.h"

/* `config` is a struct gca_marksweep_config. Returns NULL if there is no memory. */
struct gca_collector *gca_marksweep_create(struct gca_heap *heap, const void *config);

/* These two take a heap that uses one of these collectors. */

/* The size of the cell for an object of `bytes`, which is what the heap's statistics count. */
uint64_t gca_marksweep_cell_bytes(const struct gca_heap *heap, uint64_t bytes);

/* Whether it marks incrementally, so that garbage may survive a full collection. */
bool gca_marksweep_is_incremental(const struct gca_heap *heap);
