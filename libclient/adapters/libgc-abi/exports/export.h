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

/* The first statement of an exported function. */
#define FORWARD_UNLESS_REPLACING(name, ...)                                                        \
    DEFINE_FORWARD(name);                                                                          \
    if (!abi_is_replacing())                                                                       \
    return ((__typeof__(&GC_##name))forward.function)(__VA_ARGS__)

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
