/* The allocator's slow paths. gcadvisor/heap.h declares the entry points. */
#pragma once

#include "heap/heap.h"

/* Counts one allocation, and collects if the `stress` option says so. Needs AT_SAFEPOINT. */
void gca_stress_if_asked(struct gca_mutator *mutator);
