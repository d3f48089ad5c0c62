/* Gives objects their identity hashes. */
#include "heap/hash.h"

#include "heap/heap.h"

/* Only this byte of a header is written, so other threads may read the tag and length meanwhile. */
static uint8_t *flag_byte(char *object)
{
    return (uint8_t *)gca_header(object) +
           (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? 0 : GCA_WORD - 1);
}

uint64_t gca_hash_of(struct gca_thread *thread, void *object)
{
    const struct gca_heap *heap = gca_mutator_of(thread)->heap;

    if (!gca_arena_holds(&heap->arena, object)) {
        char *target = gca_tagged_target(heap, object);

        if (!target)
            return gca_mix((uintptr_t)object);
        object = target;
    }
    if (gca_nonmoving_ops_of(heap))
        return gca_address_hash(&heap->arena, object);

    uint64_t header = __atomic_load_n(gca_header(object), __ATOMIC_RELAXED);
    if (header & GCA_HASH_STORED)
        return *gca_stored_hash(heap->types.layouts, object, header);
    if (!(header & GCA_HASHED))
        __atomic_fetch_or(flag_byte(object), (uint8_t)GCA_HASHED, __ATOMIC_RELAXED);
    return gca_address_hash(&heap->arena, object);
}
