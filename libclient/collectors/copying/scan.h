/*
 * The inner loop of the evacuator: copies or marks everything that a set of slots can reach.
 *
 * The traversal is depth first, which puts children beside their parents. It needs no memory beyond
 * a small stack: if that is full, the object gets GCA_GRAY in its header and is found again later
 * by a walk of its frame.
 */
#pragma once

#include "collectors/copying/evacuator.h"

/*
 * Evacuates what a slot points to, and updates the slot, now or by gca_scan_finish. `order` is that
 * of the slot's frame; GCA_ORDER_FIRST for a root, or for any slot that must not be remembered.
 */
void gca_scan_slot(struct gca_evacuator *evacuator, gca_slot *slot, uint32_t order);

/* Goes on until everything reachable from the slots given so far is copied or marked. */
void gca_scan_finish(struct gca_evacuator *evacuator);

/* Ends copying into the current frame, and counts the bytes copied into it. */
void gca_scan_close_frame(struct gca_evacuator *evacuator);
