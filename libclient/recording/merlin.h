/*
 * Exact times of death, by the Merlin algorithm (Hertz et al.). An object gets a timestamp whenever
 * it loses a pointer. A dead object was last reachable at the latest timestamp of any dead object
 * that reaches it, itself included. Propagating the latest timestamps first visits each object
 * once.
 */
#pragma once

#include "recording/roots.h"

/*
 * Finds the objects that the logged roots do not reach, writes out the waiting events with those
 * deaths in their places, and frees the dead objects' numbers. Unless `exact_roots`, an object that
 * was allocated or lost a pointer at the current time counts as live: a local may still hold it.
 */
void gca_merlin_flush(struct gca_events *events, struct gca_objects *objects,
                      const struct gca_root_log *roots, const struct gca_heap *heap,
                      bool exact_roots);
