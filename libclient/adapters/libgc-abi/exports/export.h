/* For the files of exported functions: the way to export one, and to forward a call. */
#pragma once

#include "adapters/libgc-abi/start.h"

/* The prototypes are in libgc's own headers, which this library is built without. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#define EXPORT __attribute__((visibility("default")))

/* Defines `forward`, which abi_real_bind points at the real GC_name. */
#define DEFINE_FORWARD(name)                                                                       \
    static struct abi_forward forward __attribute__((used, section("abi_forwards"))) = {"GC"       \
                                                                                        "_" #name}

/* Calls the real GC_name, or `fallback` if the process has none. A program without libgc, or with
 * an older one, may still find our export with dlsym and call it. */
#define CALL_REAL(fallback, name, ...)                                                             \
    ((__typeof__(&GC_##name))abi_real_function(&forward, (abi_callback *)(fallback)))(__VA_ARGS__)

#define FORWARD_UNLESS(condition, fallback, name, ...)                                             \
    DEFINE_FORWARD(name);                                                                          \
    if (!(condition))                                                                              \
    return CALL_REAL(fallback, name, __VA_ARGS__)

/* The first statement of most exported functions. It decides the mode. */
#define FORWARD_UNLESS_REPLACING(name, ...)                                                        \
    FORWARD_UNLESS(abi_is_replacing(), abi_real_nothing, name, __VA_ARGS__)

/* For a function that libgc accepts before GC_init, and that does not initialise it. This leaves
 * the mode undecided, because the program may yet set options, or call GC_init on another thread.
 * What our collector must know of such a call is recorded before this statement. */
#define FORWARD_UNTIL_REPLACING(name, ...)                                                         \
    FORWARD_UNLESS(abi_is_replacing_already(), abi_real_nothing, name, __VA_ARGS__)

/* The exported functions that others are built on. */
EXPORT void *GC_malloc(size_t bytes);
EXPORT void *GC_malloc_atomic(size_t bytes);
EXPORT void *GC_malloc_kind(size_t bytes, int kind);
EXPORT void *GC_realloc(void *object, size_t bytes);
EXPORT void GC_free(void *object);
EXPORT void *GC_base(void *address);
EXPORT size_t GC_size(const void *object);
EXPORT int GC_get_kind_and_size(const void *object, size_t *bytes);
EXPORT size_t GC_get_heap_size(void);
EXPORT int GC_thread_is_registered(void);

/* The fallback of a function whose result is a status, where 0 would claim success. */
static inline int abi_unimplemented(void)
{
    return ABI_UNIMPLEMENTED;
}

/* The fallback of a function that only calls another in a special state. */
static inline void *abi_just_call(abi_function *function, void *argument)
{
    return function(argument);
}
