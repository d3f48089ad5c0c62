/* One copying collection of a set of spaces. */
#pragma once

#include "collectors/copying/copying.h"
#include "collectors/copying/evacuator.h"

/*
 * Moves the reachable objects of the condemned spaces to the destination, clears ephemerons, queues
 * finalizers, and frees the frames that are left with no survivor. It cannot fail. Returns the byte
 * and frame counts; the caller sets `full`, `young`, `ends_cycle` and `live_frames`.
 */
struct gca_collection_stats gca_evacuate(struct gca_copying *copying,
                                         const struct gca_evacuation *evacuation);
