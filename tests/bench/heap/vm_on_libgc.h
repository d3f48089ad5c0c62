/*
 * Included before each file of the example VM, to build it on libgc. Barriers compile to nothing,
 * objects have no header, and an object's address is its hash. vm_on_libgc.c has the rest.
 */
#pragma once

#include <gcadvisor/heap.h>

#include <gc.h>
#include <stdbool.h>

/* What a `struct gca_type` pointer points to in this build. */
struct libgc_type {
    size_t bytes, element_bytes;
    bool has_pointers;
};

/* libgc leaves pointer-free objects uncleared, and the VM sets all of theirs. */
static inline void *libgc_allocate(const void *defined, size_t length)
{
    const struct libgc_type *type = defined;
    size_t bytes = type->bytes + length * type->element_bytes;

    if (length > UINT32_MAX)
        return NULL;
    return type->has_pointers ? GC_MALLOC(bytes) : GC_MALLOC_ATOMIC(bytes);
}

static inline void libgc_store(void *field, void *value)
{
    __builtin_memcpy(field, &value, sizeof(value));
}

static inline uint64_t libgc_hash(const void *object)
{
    return (uintptr_t)object * UINT64_C(0x9e3779b97f4a7c15) >> 32;
}

#define gca_allocate_array(thread, type, length) ((void)(thread), libgc_allocate(type, length))
#define gca_store(thread, object, field, value)                                                    \
    ((void)(thread), (void)(object), libgc_store(field, value))
#define gca_will_write(thread, object, start, bytes) ((void)(thread))
#define gca_hash_of(thread, object) ((void)(thread), libgc_hash(object))
