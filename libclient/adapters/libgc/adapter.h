/*
 * Puts stock libgc under advice.
 *
 * The adapter stands on libgc's public API: as each collection ends, it measures the heap and sets
 * libgc's own rule to the advised headroom. But libgc looks at that rule only when its heap is
 * full, and memory may be wanted sooner. So allocations come through hooks, which ask for advice
 * within a cycle. The heap may hold more than stock's only while those are seen to be called.
 */
#pragma once

#include "adapters/libgc/libgc.h"

struct adapter_gate {
    _Atomic size_t next_bytes; /* of libgc's count since its last collection */
    _Atomic uint64_t next_ns;
    atomic_bool reached; /* by an allocation, since the last collection */
};

extern struct adapter_gate adapter_gate;

/* Once libgc is initialised. Later calls do nothing. */
void adapter_start(void);

/* Asks for advice and follows it. Needs libgc's lock to be free. A request of 0 means idle. */
void adapter_consult(size_t request_bytes);

/* Called about once per 4 KiB allocated. The clock lets a slow program hear advice too. */
static inline void adapter_before_allocation(size_t request_bytes)
{
    size_t next_bytes = atomic_load_explicit(&adapter_gate.next_bytes, memory_order_relaxed);

    /* A libgc that binds its own functions initialises itself unseen. */
    if (next_bytes == SIZE_MAX) {
        if (libgc.is_init_called && libgc.is_init_called())
            adapter_start();
    } else if (plus(libgc.get_bytes_since_gc(), request_bytes) >= next_bytes ||
               clock_ns(CLOCK_MONOTONIC_COARSE) >=
                   atomic_load_explicit(&adapter_gate.next_ns, memory_order_relaxed)) {
        atomic_store_explicit(&adapter_gate.reached, true, memory_order_relaxed);
        adapter_consult(request_bytes ? request_bytes : 1);
    }
}

void adapter_note_failure(size_t request_bytes);

/* After the program has registered a finalizer or a link. */
void adapter_note_registration(bool finalizer);

/* Before the program's own GC_collect_a_little. */
void adapter_note_poll(void);

/* The program has asked libgc for threads. */
void adapter_note_threads(void);

/* What the program tells libgc, that the adapter must respect. */
void adapter_set_max_heap_size(size_t bytes);
void adapter_set_event_handler(libgc_event_handler *handler);
libgc_event_handler *adapter_event_handler(void);
