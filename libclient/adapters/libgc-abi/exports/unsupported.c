/*
 * Guards for the functions of libgc that we do not implement. Code that is loaded after our
 * collector has started may call one. Forwarding that call would start a second collector, and the
 * two would free each other's objects, so the guard ends the process instead.
 */
#include "adapters/libgc-abi/heap.h"
#include "adapters/libgc-abi/start.h"
#include "system/error.h"

#include <stdlib.h>
#include <string.h>

/* All of ABI_UNSUPPORTED take up to six words and return at most one, so one type serves. */
#define WORDS uintptr_t a, uintptr_t b, uintptr_t c, uintptr_t d, uintptr_t e, uintptr_t f
typedef uintptr_t any_function(WORDS);

/* Returns the real function, which `found` caches; or aborts. */
static any_function *forward(const char *name, _Atomic(any_function *) *found)
{
    if (abi_is_replacing()) {
        gca_warn("it called %s from code that it loaded after our collector had started. %s "
                 "lacks that, and the two cannot share a heap: run it with --collector=libgc",
                 name, gca_heap_collector(abi_heap));
        abort();
    }
    any_function *function = *found;
    if (!function) {
        void *address = abi_real_find(name);

        memcpy(&function, &address, sizeof(address));
        *found = function;
    }
    return function;
}

#define GUARD(name)                                                                                \
    __attribute__((visibility("default"))) any_function GC_##name;                                 \
    uintptr_t GC_##name(WORDS)                                                                     \
    {                                                                                              \
        static _Atomic(any_function *) found;                                                      \
        return forward("GC_" #name, &found)(a, b, c, d, e, f);                                     \
    }
ABI_UNSUPPORTED(GUARD)

struct time_limit {
    unsigned long ms, ns;
};

__attribute__((visibility("default"))) struct time_limit GC_get_time_limit_tv(void);

struct time_limit GC_get_time_limit_tv(void)
{
    static _Atomic(any_function *) found;
    any_function *function = forward("GC_get_time_limit_tv", &found);
    struct time_limit (*real)(void);

    memcpy(&real, &function, sizeof(real));
    return real();
}
