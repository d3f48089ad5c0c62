/*
 * libgc's finalizers. By default they run in topological order: an unreachable object waits until
 * no other finalizable object reaches it, so objects in a cycle are never finalized.
 */
#pragma once

#include "adapters/libgc-abi/heap.h"

/* Which of an object's pointers delay the finalizers of their targets. */
enum abi_finalizer_order {
    ABI_ORDER_TOPOLOGICAL, /* all */
    ABI_ORDER_IGNORE_SELF, /* all but those into the object itself */
    ABI_ORDER_NONE,
    /* All; and the object also waits for the due objects of ABI_ORDER_NONE that reach it. */
    ABI_ORDER_UNREACHABLE,
};

struct abi_finalizer {
    libgc_finalizer *function; /* NULL for none */
    void *data;
    enum abi_finalizer_order order;
};

/* Needs the heap's lock. Replaces the object's finalizer, and stores any earlier one in `previous`.
 * Returns false if there is no memory. */
bool abi_finalizers_set(void *object, struct abi_finalizer wanted, struct abi_finalizer *previous);

/* The size of the record that abi_finalizers_set needs. */
size_t abi_finalizer_record_bytes(void);

/* Needs the heap's lock. Lists the objects that have finalizers in libgc's output. */
void abi_finalizers_print(void);

/*
 * The steps of a collection. The first two are as in struct gca_host, except that the caller of the
 * second must drain the marker, once it has cleared the long links. The third calls the program, so
 * it runs after the threads have resumed.
 */
void abi_finalizers_mark_roots(struct gca_marker *marker, bool threatens_old);
void abi_finalizers_find_due(struct gca_marker *marker, bool threatens_old);
void abi_finalizers_announce_due(void);

/* Whether the last collection found unreachable objects whose finalizers must wait for others. */
bool abi_finalizers_wait_in_chains(void);

/* These run without the lock. */
bool abi_finalizers_are_queued(void);
/* Runs all queued finalizers, and returns their number. */
int abi_finalizers_run(void);
/* Runs them; or, if the program finalizes on demand, calls its notifier. */
void abi_finalizers_run_or_notify(void);
/* Runs every finalizer, even of reachable objects, until none is registered. */
void abi_finalizers_run_all(void);
