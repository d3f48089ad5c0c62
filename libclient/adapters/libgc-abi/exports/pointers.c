/* libgc's functions that check pointer arithmetic, and that store pointers. */
#include "adapters/libgc-abi/exports/export.h"
#include "adapters/libgc-abi/heap.h"

/* The offsets that the program has declared for pointers into objects. libgc accepts only those
 * within a block. Our collector recognizes every offset, so only the check below reads this. */
static atomic_bool displacements[LIBGC_BLOCK_BYTES];

/* Programs declare offsets before they set libgc's options, so this must not decide the mode. */
static void declare(size_t offset)
{
    if (offset < COUNT_OF(displacements))
        displacements[offset] = true;
}

EXPORT void GC_register_displacement(size_t offset)
{
    DEFINE_FORWARD(register_displacement);
    CALL_REAL(abi_real_nothing, register_displacement, offset);
    declare(offset);
}

EXPORT void GC_debug_register_displacement(size_t offset)
{
    DEFINE_FORWARD(debug_register_displacement);
    CALL_REAL(abi_real_nothing, debug_register_displacement, offset);
    declare(offset);
}

static bool is_declared(size_t offset)
{
    return !offset || (offset < COUNT_OF(displacements) && displacements[offset]);
}

/* The offset may count from the end of a debug header, or of GC_finalized_malloc's one word. */
static bool is_valid_offset(struct gca_cell cell, size_t offset)
{
    return abi_real.get_all_interior_pointers() || is_declared(offset) ||
           is_declared(offset - abi_real.get_debug_header_size()) ||
           (offset == GCA_WORD && gca_kind_is_defined(cell.block->kind));
}

EXPORT void *GC_is_valid_displacement(void *pointer)
{
    FORWARD_UNLESS_REPLACING(is_valid_displacement, pointer);
    struct gca_cell cell = abi_cell_at(pointer);

    if (cell.block && !is_valid_offset(cell, (size_t)((char *)pointer - cell.start)))
        (*abi_real.is_valid_displacement_print_proc)(pointer);
    return pointer;
}

/* Two addresses outside the heap pass. */
EXPORT void *GC_same_obj(void *first, void *second)
{
    FORWARD_UNLESS_REPLACING(same_obj, first, second);
    if (abi_cell_at(first).start != abi_cell_at(second).start)
        (*abi_real.same_obj_print_proc)(first, second);
    return first;
}

/* Like a libgc with threads, this accepts any aligned address outside the heap. */
EXPORT void *GC_is_visible(void *place)
{
    FORWARD_UNLESS_REPLACING(is_visible, place);
    bool in_heap = (uintptr_t)place - (uintptr_t)abi_heap->arena.base < abi_heap->arena.bytes;

    if ((uintptr_t)place % GCA_WORD || (in_heap && !abi_cell_at(place).block))
        (*abi_real.is_visible_print_proc)(place);
    return place;
}

EXPORT void *GC_pre_incr(void **pointer, ptrdiff_t bytes)
{
    FORWARD_UNLESS_REPLACING(pre_incr, pointer, bytes);
    return *pointer = GC_is_valid_displacement(GC_same_obj((char *)*pointer + bytes, *pointer));
}

EXPORT void *GC_post_incr(void **pointer, ptrdiff_t bytes)
{
    FORWARD_UNLESS_REPLACING(post_incr, pointer, bytes);
    void *before = *pointer;

    GC_pre_incr(pointer, bytes);
    return before;
}

/* The kernel records which pages are written, so none of the rest has to. */

EXPORT void GC_ptr_store_and_dirty(void *place, void *value)
{
    FORWARD_UNLESS_REPLACING(ptr_store_and_dirty, place, value);
    *(void **)place = value;
}

EXPORT void GC_debug_change_stubborn(const void *object)
{
    FORWARD_UNLESS_REPLACING(debug_change_stubborn, object);
}

EXPORT void GC_debug_end_stubborn_change(const void *object)
{
    FORWARD_UNLESS_REPLACING(debug_end_stubborn_change, object);
    if (!abi_cell_at(object).block)
        abi_real_abort("GC_debug_end_stubborn_change: the pointer is not in the heap");
}

EXPORT void GC_debug_ptr_store_and_dirty(void *place, void *value)
{
    FORWARD_UNLESS_REPLACING(debug_ptr_store_and_dirty, place, value);
    *(void **)GC_is_visible(place) = GC_is_valid_displacement(value);
    GC_debug_end_stubborn_change(place);
}
