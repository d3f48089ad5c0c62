/*
 * One worker's part of a trace: copies or marks what its stack leads to. Copying is depth first,
 * which puts children beside their parents.
 */
#pragma once

#include "collectors/copying/evacuator.h"

/* Evacuates an object at once, if it is condemned, and leaves it on the stack to be scanned. */
char *gca_scan_reach(struct gca_worker *worker, char *value);

/* Puts entries from the slot log on the stack, which must be empty. */
void gca_scan_push_logged(struct gca_worker *worker, enum gca_entry_kind kind, char *const *entries,
                          size_t count);

/* Pushes the key and the value of an ephemeron that is ready. */
void gca_scan_push_ephemeron(struct gca_worker *worker, struct gca_ephemeron *ephemeron);

/* Works for some microseconds, or until the stack is empty. */
void gca_scan_slice(struct gca_worker *worker);
