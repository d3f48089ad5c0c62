/* The roots that the replacement marks from, and among them the results of exited threads. */
#pragma once

#include "adapters/libgc-abi/heap.h"

/* Makes `value` a root until the thread is joined, in place of any earlier result under the same
 * identifier. So the result of a detached thread is dropped when its identifier is next used. */
void abi_roots_set_result(pthread_t thread, void *value);
/* After a join. The identifier may already be another thread's, so the value must match too. */
void abi_roots_drop_result(pthread_t thread, const void *value);

/* Needs the heap's lock. As on libgc, the program may suspend and resume a thread that has exited
 * but has not been joined. Returns that thread's flag, or NULL if there is no such thread. */
bool *abi_roots_suspension_of_exited(pthread_t thread);

/* During a collection. */
void abi_roots_mark(struct gca_marker *marker);
