/* A random mutator that keeps a shadow of its object graph, and checks the heap against it. */
#pragma once

#include "system/base.h"

#include <gcadvisor/heap.h>

struct shadow;

/* Defines its types in the heap. Several shadows may share a heap, each on a thread of its own. */
struct shadow *shadow_new(struct gca_heap *heap, struct gca_thread *thread, uint64_t seed);
void shadow_free(struct shadow *shadow);

void shadow_mutate(struct shadow *shadow, unsigned steps);

/*
 * Compares all reachable objects with the shadow, and returns their size. With `exact`, all other
 * objects must be gone: ephemerons with those keys cleared, and their finalizers run.
 */
uint64_t shadow_check(struct shadow *shadow, bool exact);

/* Only for a shadow that is alone in its heap, since finalizers may run on any thread. */
void shadow_allow_finalizers(struct shadow *shadow);

/* The first difference found, or NULL. */
const char *shadow_fault(const struct shadow *shadow);

/* How many allocations have returned NULL. */
uint64_t shadow_failed_allocations(const struct shadow *shadow);
