/* The replacement's part in a collection: the collector's callbacks, and the work that follows. */
#pragma once

#include "adapters/libgc-abi/heap.h"

extern ABI_HIDDEN const struct gca_host abi_host;

/* The hooks `halt` and `proceed` of struct gca_world. */
void abi_stop_world(struct gca_mutator *stopper);
void abi_start_world(void);

/* The heap's `on_collection` hook. Threads have resumed, and the lock is still held. */
void abi_on_collection(const struct gca_collection_event *event, void *data);

/* At the end of a call that may have collected, without the lock: reports growth, runs finalizers,
 * and starts the idle thread once the heap is large enough. */
void abi_run_deferred_work(void);
