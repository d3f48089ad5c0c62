/*
 * Puts stock libgc under advice.
 *
 * The adapter uses only libgc's public API. As each collection ends, it measures the heap and sets
 * libgc's trigger to the advised headroom. But libgc tests its trigger only when its heap is full,
 * and memory may be wanted sooner. So hooks on allocation also consult the advisor within a cycle.
 * The heap may hold more than stock's only while the hooks are seen to be called.
 */
#pragma once

#include "adapters/libgc/binding.h"

/* An allocation consults the advisor once either deadline has passed. */
struct consult_schedule {
    _Atomic size_t next_bytes; /* of libgc's count of bytes since its last collection */
    _Atomic uint64_t next_ns;
    atomic_bool reached; /* an allocation has consulted since the last collection */
};

extern struct consult_schedule consult_schedule;

/* Call once libgc is initialised. Later calls do nothing. */
void adapter_start(void);

/* Asks for advice and follows it. The caller must not hold libgc's lock. Only the idle thread
 * passes a request of 0 bytes. */
void adapter_consult(size_t request_bytes);

/* Called about once per 4 KiB allocated. The deadline in time lets a program that allocates slowly
 * get advice too. */
static inline void adapter_before_allocation(size_t request_bytes)
{
    size_t next_bytes = atomic_load_explicit(&consult_schedule.next_bytes, memory_order_relaxed);

    /* The adapter has not started. A libgc that binds its own functions, as with -Bsymbolic,
     * initialises itself without a call to our GC_init. */
    if (next_bytes == SIZE_MAX) {
        if (libgc.is_init_called && libgc.is_init_called())
            adapter_start();
    } else if (sat_add(libgc.get_bytes_since_gc(), request_bytes) >= next_bytes ||
               clock_ns(CLOCK_MONOTONIC_COARSE) >=
                   atomic_load_explicit(&consult_schedule.next_ns, memory_order_relaxed)) {
        atomic_store_explicit(&consult_schedule.reached, true, memory_order_relaxed);
        adapter_consult(request_bytes ? request_bytes : 1);
    }
}

void adapter_note_failure(size_t request_bytes);

/* Call when the program registers a finalizer, or else a disappearing link. */
void adapter_note_registration(bool finalizer);

void adapter_before_collect_a_little(void);

/* The program has asked libgc for threads. */
void adapter_note_threads(void);

/* Settings that the program gives libgc, and that the adapter combines with its own. */
void adapter_set_max_heap_size(size_t bytes);
void adapter_set_event_handler(libgc_event_handler *handler);
libgc_event_handler *adapter_event_handler(void);
