/* Follows advice: decides when to collect, grow or release. Both functions need AT_SAFEPOINT. */
#pragma once

#include "heap/heap.h"

/* Follows advice until the footprint may grow by `bytes`. Returns false if the heap is full. */
bool gca_make_room(struct gca_mutator *mutator, uint64_t bytes);

/* Follows advice for a heap that is not allocating. */
void gca_follow_idle_advice(struct gca_mutator *mutator);
