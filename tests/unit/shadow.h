/* A random mutator that keeps a shadow of its object graph, and checks the heap against it. */
#pragma once

#include "system/base.h"

#include <gcadvisor/heap.h>

struct shadow;

/* Defines its types in the heap. Several may share one, each on a thread of its own. */
struct shadow *shadow_new(struct gca_heap *heap, struct gca_thread *thread, uint64_t seed);
void shadow_free(struct shadow *shadow);

void shadow_mutate(struct shadow *shadow, unsigned steps);

/* Compares all that is reachable, and returns its size. With `exact`, all the rest must be gone:
 * its ephemerons cleared and its finalizers run. */
uint64_t shadow_check(struct shadow *shadow, bool exact);

/* For a shadow that is alone in its heap, since finalizers run on any thread. */
void shadow_allow_finalizers(struct shadow *shadow);

/* The first difference found, or NULL. */
const char *shadow_fault(const struct shadow *shadow);
