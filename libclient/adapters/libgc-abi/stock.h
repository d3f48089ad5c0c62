/* Gives the advisor the facts from which it estimates the heap that stock libgc would have. */
#pragma once

#include "system/base.h"

void abi_stock_open(void);
void abi_stock_note_incremental(void);
bool abi_stock_is_incremental(void);
/* What the program has freed with GC_free since the last full collection. Other threads' latest
 * frees are not counted yet. */
uint64_t abi_stock_freed_bytes(void);

/* These need the heap's lock. */

/* Takes over the calling thread's counts of freed bytes. */
void abi_stock_note_frees(void);
/* The program registers a finalizer or a link, so the object may own memory or a descriptor outside
 * the heap. This may collect. */
void abi_stock_note_registration(bool finalizer);
