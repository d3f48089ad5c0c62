/* libgc's functions that look up objects, and that read and set their marks. */
#include "adapters/libgc-abi/allocation.h"
#include "adapters/libgc-abi/exports/export.h"
#include "adapters/libgc-abi/kinds.h"

EXPORT void *GC_base(void *address)
{
    FORWARD_UNTIL_REPLACING(base, address);
    return abi_cell_at(address).start;
}

EXPORT size_t GC_size(const void *object)
{
    FORWARD_UNLESS_REPLACING(size, object);
    const struct gca_block *block = abi_cell_at(object).block;

    return block ? block->cell_bytes : 0;
}

EXPORT int GC_get_kind_and_size(const void *object, size_t *bytes)
{
    FORWARD_UNLESS_REPLACING(get_kind_and_size, object, bytes);
    const struct gca_block *block = abi_cell_at(object).block;

    if (bytes)
        *bytes = GC_size(object);
    return block ? abi_kind_number(block->kind) : ABI_ATOMIC;
}

EXPORT int GC_is_heap_ptr(const void *address)
{
    FORWARD_UNLESS_REPLACING(is_heap_ptr, address);
    return gca_hosted_contains(&abi_collector, address);
}

/* libgc's table ends with its largest small object, which is half of a block. */
EXPORT size_t GC_get_size_map_at(int bytes)
{
    FORWARD_UNTIL_REPLACING(get_size_map_at, bytes);
    const struct gca_classes *classes = gca_hosted_classes(&abi_collector);
    size_t padded = (size_t)bytes + (abi_real.get_all_interior_pointers() ? 1 : 0);

    if ((unsigned)bytes > LIBGC_BLOCK_BYTES / 2)
        return SIZE_MAX;
    return classes->bytes[gca_class_of(classes, padded + -padded % ABI_GRANULE_BYTES)];
}

/* The caller of each of the rest holds the lock, or is a mark procedure. */

EXPORT int GC_is_marked(const void *object)
{
    FORWARD_UNLESS_REPLACING(is_marked, object);
    struct gca_cell cell = abi_cell_at(object);

    return cell.block &&
           (cell.block->kind & GCA_KIND_UNCOLLECTABLE || gca_is_marked(cell.block, cell.index));
}

static void set_marked(const void *object, bool marked)
{
    struct gca_cell cell = abi_cell_at(object);

    if (cell.block)
        gca_hosted_set_marked(&abi_collector, cell, marked);
}

EXPORT void GC_set_mark_bit(const void *object)
{
    FORWARD_UNLESS_REPLACING(set_mark_bit, object);
    set_marked(object, true);
}

EXPORT void GC_clear_mark_bit(const void *object)
{
    FORWARD_UNLESS_REPLACING(clear_mark_bit, object);
    set_marked(object, false);
}

EXPORT void GC_enumerate_reachable_objects_inner(void (*visit)(void *, size_t, void *), void *data)
{
    FORWARD_UNLESS_REPLACING(enumerate_reachable_objects_inner, visit, data);
    gca_hosted_visit_marked(&abi_collector, visit, data);
}

/* Only cells that the program has freed are on a list here. This prints the calling thread's. */
EXPORT void GC_print_free_list(int kind, size_t granules)
{
    FORWARD_UNLESS_REPLACING(print_free_list, kind, granules);
    size_t bytes = sat_sub(granules * ABI_GRANULE_BYTES, 1);
    int count = 0;

    if (!abi_has_fast_path(bytes, abi_kind_of(kind)))
        return;
    for (void **cell = abi_bin_for(bytes, abi_kind_of(kind))->freed; cell; cell = *cell)
        abi_real.printf("Free object %d: %p\n", count++, (void *)cell);
}
