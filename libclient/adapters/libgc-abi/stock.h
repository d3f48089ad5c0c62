/* Gives the advisor the facts from which it estimates the heap that stock libgc would have. */
#pragma once

#include <stdbool.h>

void abi_stock_open(void);
void abi_stock_note_incremental(void);

/* These need the heap's lock. */

/* Takes over the calling thread's counts of freed bytes. */
void abi_stock_note_frees(void);
/* The program registers a finalizer or a link, so the object may own memory or a descriptor outside
 * the heap. This may collect. */
void abi_stock_note_registration(bool finalizer);
