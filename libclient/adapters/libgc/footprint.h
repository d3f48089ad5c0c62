/* How much of libgc's heap is used, resident and lazily released. All of this needs libgc's lock.
 */
#pragma once

#include "adapters/libgc/blocks.h"

#include <gcadvisor/advice.h>

struct gca_usage footprint_now(void);

/* Of the resident free blocks: at least this much is still given up with MADV_FREE. */
uint64_t footprint_lazy_bytes(void);

/* Around the reclaim phase of a collection. The second is false if the blocks cannot be read; the
 * census then takes all that is occupied for live, large and pointer-free. */
void footprint_begin_reclaim(void);
bool footprint_end_reclaim(struct census *census);

/* Takes the advisor's measure of the memory outside the heap. True if the footprint has changed. */
bool footprint_compare(uint64_t outside_bytes);

/* False if the blocks cannot be read. */
bool footprint_release(uint64_t target_bytes);
void footprint_release_lazily(void);
