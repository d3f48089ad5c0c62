/*
 * A random mutator that keeps a shadow of its object graph, and checks the heap against it. It uses
 * all of heap.h that the heap's features and tagging allow. Its parts are in shadow/.
 */
#pragma once

#include "system/base.h"

#include <gcadvisor/heap.h>

struct shadow;

/* Defines its types in the heap. Several shadows may share a heap, each on a thread of its own. */
struct shadow *shadow_new(struct gca_heap *heap, struct gca_thread *thread, uint64_t seed);

/* With GCA_TRACED_TYPES no collection may follow, since tracers read memory that this frees. */
void shadow_free(struct shadow *shadow);

/* Hands the shadow, with its suspended fibers, to the calling thread. */
void shadow_move(struct shadow *shadow, struct gca_thread *thread);

/* Adds an array of `count` slots that new objects fill. The graph then grows with every step. */
void shadow_enlarge(struct shadow *shadow, size_t count);

void shadow_mutate(struct shadow *shadow, unsigned steps);

/*
 * Compares all reachable objects with the shadow, and returns their size. With `exact`, all other
 * objects must be gone: ephemerons with those keys cleared, and their finalizers run.
 */
uint64_t shadow_check(struct shadow *shadow, bool exact);

/*
 * Checks that gca_walk reports each reachable object once, including those in ephemerons that are
 * not yet cleared. Returns how many other objects it reported.
 */
size_t shadow_check_walk(struct shadow *shadow);

/* How many objects the last check reached. */
size_t shadow_reached(const struct shadow *shadow);

/*
 * A check on the thread that made the shadow then runs the whole heap's finalizers, so no other
 * thread may be using a shadow at that time.
 */
void shadow_allow_finalizers(struct shadow *shadow);

/* The first difference found, or NULL. */
const char *shadow_fault(const struct shadow *shadow);

/* How many allocations have returned NULL. */
uint64_t shadow_failed_allocations(const struct shadow *shadow);

/* The sum of the changes that it gave to gca_note_external. */
uint64_t shadow_external_bytes(const struct shadow *shadow);
