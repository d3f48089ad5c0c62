/*
 * The libgc replacement: libgc's ABI on `sticky` or `boundary`, for programs that preload it.
 *
 * The first call that would initialise libgc decides for the whole process. Either our collector
 * serves every call, or every call is forwarded to the real libgc. The exported functions are in
 * exports/, and only they depend on this header; the modules beside it assume that our collector is
 * in use.
 */
#pragma once

#include "adapters/libgc-abi/real_libgc.h"

#include <stdatomic.h>

enum abi_mode {
    ABI_UNDECIDED,
    ABI_REPLACING,
    ABI_FORWARDING,
};

extern ABI_HIDDEN _Atomic enum abi_mode abi_mode;

/* Decides the mode once, and starts our collector if it is to be used. */
enum abi_mode abi_start(void);

/* Whether the calling thread is deciding the mode, and so has come back to us through malloc. */
bool abi_is_deciding(void);

static inline bool abi_is_replacing(void)
{
    enum abi_mode mode = atomic_load_explicit(&abi_mode, memory_order_acquire);

    return (mode ? mode : abi_start()) == ABI_REPLACING;
}

/* The same, but false while the mode is undecided. */
static inline bool abi_is_replacing_already(void)
{
    enum abi_mode mode = atomic_load_explicit(&abi_mode, memory_order_acquire);

    return (mode || !abi_is_deciding() ? mode : abi_start()) == ABI_REPLACING;
}
