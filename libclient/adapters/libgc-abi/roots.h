/* The roots that the replacement marks from, and among them the results of exited threads. */
#pragma once

#include "adapters/libgc-abi/heap.h"

/* Makes `value` a root until the thread is joined, in place of any earlier result under the same
 * identifier. */
void abi_roots_set_result(pthread_t thread, void *value);
/* After a join, or before the thread is detached. */
void abi_roots_drop_result(pthread_t thread);

/* Needs the heap's lock. As on libgc, the program may suspend and resume a thread that has exited
 * but has not been joined. Returns that thread's flag, or NULL if there is no such thread. */
bool *abi_roots_suspension_of_exited(pthread_t thread);

/* During a collection. */
void abi_roots_mark(struct gca_marker *marker);
