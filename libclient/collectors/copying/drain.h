/* Runs the workers until everything that the roots and the slot log reach has been evacuated. */
#pragma once

#include "collectors/copying/evacuator.h"

/*
 * Evacuates what a root points to, and updates it at once. What that object reaches is evacuated by
 * gca_scan_finish at the latest. The slot is not remembered.
 */
void gca_scan_slot(struct gca_evacuator *evacuator, gca_slot *slot);

/* Goes on until everything reachable from the slots given so far is copied or marked. */
void gca_scan_finish(struct gca_evacuator *evacuator);

/* The `work` of struct gca_workers. */
void gca_scan_in_parallel(struct gca_worker *worker);
