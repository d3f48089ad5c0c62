/* libgc's functions for objects that carry their own descriptor (gc_typed.h, gc_gcj.h). */
#include "adapters/libgc-abi/allocation.h"
#include "adapters/libgc-abi/descriptors.h"
#include "adapters/libgc-abi/exports/export.h"
#include "adapters/libgc-abi/kinds.h"

/* By gc_gcj.h, a type has its descriptor in its second word, and the procedure gets this
 * environment for an object with a debug header. */
#define GCJ_DESCRIPTOR_OFFSET GCA_WORD
#define GCJ_DEBUG_ENVIRONMENT 1

EXPORT uintptr_t GC_make_descriptor(const uintptr_t *bitmap, size_t words)
{
    FORWARD_UNLESS_REPLACING(make_descriptor, bitmap, words);
    return abi_descriptor_of_bitmap(bitmap, words);
}

/* Allocates an object whose cell ends with `trailer`. The trailer overlaps the extra byte. */
ABI_INLINE void *allocate_with_trailer(size_t bytes, unsigned kind, const void *trailer,
                                       size_t trailer_bytes)
{
    bool has_extra_byte = abi_self.padding == ABI_GRANULE_BYTES;
    char *object = abi_allocate(sat_add(bytes, trailer_bytes - has_extra_byte), kind);
    const struct gca_block *block = abi_cell_at(object).block;

    if (block)
        memcpy(object + block->cell_bytes - trailer_bytes, trailer, trailer_bytes);
    return object;
}

static void *allocate_typed(size_t bytes, uintptr_t descriptor)
{
    static _Atomic int number;
    const struct gca_kind in_last_word = {abi_scan_by_sized_descriptor, -GCA_WORD | ABI_PER_OBJECT};

    return allocate_with_trailer(bytes, abi_kind_define_once(&number, in_last_word), &descriptor,
                                 sizeof(descriptor));
}

EXPORT void *GC_malloc_explicitly_typed(size_t bytes, uintptr_t descriptor)
{
    FORWARD_UNLESS_REPLACING(malloc_explicitly_typed, bytes, descriptor);
    return allocate_typed(bytes, descriptor);
}

EXPORT void *GC_malloc_explicitly_typed_ignore_off_page(size_t bytes, uintptr_t descriptor)
{
    FORWARD_UNLESS_REPLACING(malloc_explicitly_typed_ignore_off_page, bytes, descriptor);
    return allocate_typed(bytes, descriptor);
}

EXPORT void *GC_calloc_explicitly_typed(size_t count, size_t element_bytes, uintptr_t descriptor)
{
    FORWARD_UNLESS_REPLACING(calloc_explicitly_typed, count, element_bytes, descriptor);
    static _Atomic int number;
    const struct abi_array_trailer trailer = {element_bytes, descriptor};
    size_t bytes;

    if (__builtin_mul_overflow(count, element_bytes, &bytes))
        return abi_out_of_memory(SIZE_MAX);
    /* Such elements cannot all hold aligned pointers. */
    if (element_bytes % GCA_WORD)
        return allocate_typed(bytes, descriptor ? (bytes - bytes % GCA_WORD) | ABI_LENGTH : 0);
    return allocate_with_trailer(
        bytes, abi_kind_define_once(&number, (struct gca_kind){abi_scan_elements}), &trailer,
        sizeof(trailer));
}

EXPORT void GC_init_gcj_malloc(int index, abi_mark_procedure *procedure)
{
    FORWARD_UNLESS_REPLACING(init_gcj_malloc, index, procedure);
    uintptr_t with_header = abi_descriptor_of_procedure((unsigned)index, GCJ_DEBUG_ENVIRONMENT);
    ABI_LOCKED;

    if (*abi_real.gcj_kind)
        return;
    abi_procedure_set((unsigned)index, procedure);
    *abi_real.gcj_kind = abi_kind_define(
        (struct gca_kind){abi_scan_by_descriptor, abi_descriptor_in_type(GCJ_DESCRIPTOR_OFFSET)});
    *abi_real.gcj_debug_kind =
        abi_kind_define((struct gca_kind){abi_scan_by_descriptor, with_header});
}

static void *allocate_gcj(size_t bytes, void *type)
{
    void **object = abi_allocate(bytes, abi_kind_of(*abi_real.gcj_kind));

    if (object)
        *object = type;
    return object;
}

EXPORT void *GC_gcj_malloc(size_t bytes, void *type)
{
    FORWARD_UNLESS_REPLACING(gcj_malloc, bytes, type);
    return allocate_gcj(bytes, type);
}

EXPORT void *GC_gcj_malloc_ignore_off_page(size_t bytes, void *type)
{
    FORWARD_UNLESS_REPLACING(gcj_malloc_ignore_off_page, bytes, type);
    return allocate_gcj(bytes, type);
}
