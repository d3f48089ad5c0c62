/*
 * The calling thread's state. It is one thread-local variable, so that the fast paths of allocation
 * and GC_free compute one address. It is all zeros while the thread is not attached to the heap.
 */
#pragma once

#include "adapters/libgc-abi/heap.h"

struct abi_self {
    /* Requests below this take the fast path. It is 0 if the thread must always take the lock. */
    size_t fast_path_bytes;
    size_t short_path_bytes; /* the largest request for a short cell, or likewise 0 */
    size_t padding;          /* added to a request before it is rounded down to whole granules */
    struct gca_bins *bins;
    const struct gca_classes *classes;

    /* See suspend.h. */
    volatile bool in_critical_section, suspend_pending;
    struct abi_thread *thread;

    /* Bytes that the thread has freed with GC_free. */
    size_t unshared_bytes; /* since it last shared its free lists; see free_lists.h */
    /* Since abi_stock_note_frees: cells that went on a free list, and all others. */
    size_t reused_bytes, unreused_bytes;

    uintptr_t finalizing_from; /* the stack frame from which it is running finalizers, or 0 */
    struct gca_mutator *mutator;
};

extern ABI_HIDDEN ABI_THREAD_LOCAL struct abi_self abi_self;
