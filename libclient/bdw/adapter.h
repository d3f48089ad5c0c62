/*
 * Puts stock libgc under advice.
 *
 * libgc decides only when its heap is exhausted, which is too late for a heap that the program made
 * large. So its block allocators, which it calls through the PLT and without its lock, first come
 * here. libgc's own rule is pushed beyond the advised point but never switched off: if the hook
 * is bypassed or cannot collect, libgc still collects by itself.
 */
#pragma once

#include "bdw/libgc.h"

/* Added to libgc's count of allocated bytes, this makes its own rule call for a collection. */
#define OVERDUE (SIZE_MAX / 4)

/* A count of libgc's, as it really is. With 32 bits a real count can be as high. */
static inline size_t adapter_true_count(size_t bytes)
{
    return sizeof(size_t) >= 8 && bytes >= OVERDUE ? bytes - OVERDUE : bytes;
}

struct adapter_gate {
    _Atomic size_t next_bytes; /* of libgc's count since its last collection */
    _Atomic uint64_t next_ns;
};

extern struct adapter_gate adapter_gate;

/* After every GC_init. */
void adapter_start(void);

/* Asks for advice and follows it. Needs libgc's lock to be free. A request of 0 means idle. */
void adapter_consult(size_t request_bytes);

/* Called about once per 4 KiB allocated. The clock lets a slow program hear advice too. */
static inline void adapter_before_allocation(size_t request_bytes)
{
    size_t next_bytes = atomic_load_explicit(&adapter_gate.next_bytes, memory_order_relaxed);

    if (next_bytes == SIZE_MAX)
        return;
    if (plus(libgc.get_bytes_since_gc(), request_bytes) >= next_bytes ||
        clock_ns(CLOCK_MONOTONIC_COARSE) >=
            atomic_load_explicit(&adapter_gate.next_ns, memory_order_relaxed))
        adapter_consult(request_bytes ? request_bytes : 1);
}

/* Has the next allocation collect. */
void adapter_collect_for_descriptors(void);

/* What the program tells libgc, that the adapter must respect. */
void adapter_set_max_heap_size(size_t bytes);
void adapter_set_event_handler(libgc_event_handler *handler);
libgc_event_handler *adapter_event_handler(void);
