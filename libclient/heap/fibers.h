/* The stacks that threads run on: their own, and those of declared fibers. */
#pragma once

#include "heap/heap.h"

/* Starts the calling thread on its own stack. */
void gca_fibers_attach(struct gca_mutator *mutator);

/* Records where the calling thread is on its stack, and its registers if stacks are scanned. */
void gca_fibers_save_context(struct gca_mutator *mutator);

/* The rest need the lock. */

/* The calling thread detaches. A fiber that it is running stays, as if suspended here. */
void gca_fibers_suspend(struct gca_mutator *mutator);

/* The thread will never return to the fiber that it was running, which loses its roots. */
void gca_fibers_abandon(struct gca_mutator *mutator);

void gca_fibers_close(struct gca_heap *heap);
