/*
 * Small cells that the program has freed, and that any thread may reuse. GC_free puts a cell on the
 * calling thread's own list. Without this module, a thread that frees what others allocate would
 * pile those cells up until the next collection.
 */
#pragma once

#include "adapters/libgc-abi/self.h"

/* All need the heap's lock. */

/* Moves the calling thread's lists to the shared ones. */
void abi_free_lists_share(void);

/* Moves one shared list to the calling thread's bin. */
void abi_free_lists_take(unsigned kind, unsigned size_class);

/* Empties the shared lists, just before a collection flushes this thread's bins. */
void abi_free_lists_flush(struct gca_mutator *mutator);
