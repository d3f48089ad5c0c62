/* Tracks how much of libgc's heap is used, resident and lazily released. Every function here needs
 * libgc's lock. */
#pragma once

#include "adapters/libgc/heap_walk.h"

#include <gcadvisor/advice.h>

struct gca_usage footprint_now(void);

/* A lower bound on the resident free bytes that are still released with MADV_FREE. */
uint64_t footprint_lazy_bytes(void);

/* Call these around the reclaim phase of a collection. The second returns false if the heap walk
 * failed. The estimate then counts all occupied blocks as live, large and pointer-free. */
void footprint_begin_reclaim(void);
bool footprint_end_reclaim(struct live_estimate *estimate);

/* Counts the resident blocks again if the advisor's figure for the memory outside the heap casts
 * doubt on the last count. Returns true if it did. */
bool footprint_recount_if_stale(uint64_t outside_bytes);

/* Releases free blocks until `target_bytes` are resident. Returns false if the heap walk failed. */
bool footprint_release(uint64_t target_bytes);
void footprint_release_lazily(void);
