/* libgc's functions that allocate and free untyped objects. */
#include "adapters/libgc-abi/allocation.h"
#include "adapters/libgc-abi/exports/export.h"
#include "adapters/libgc-abi/free_lists.h"
#include "adapters/libgc-abi/kinds.h"
#include "adapters/libgc-abi/stock.h"

#include <errno.h>

/* A thread shares its free lists each time that it has freed this much. */
#define SHARE_EVERY_BYTES MIB

/* NOLINTBEGIN(bugprone-macro-parentheses): `name` is part of an identifier. */

/* Only the slow path needs to check the mode. */
#define ALLOCATOR(name, built_in_kind)                                                             \
    EXPORT void *GC_##name(size_t bytes);                                                          \
    static __attribute__((noinline)) void *name##_slowly(size_t bytes, unsigned kind,              \
                                                         const void *caller)                       \
    {                                                                                              \
        FORWARD_UNLESS_REPLACING(name, bytes);                                                     \
        return abi_allocate_slowly(bytes, kind, caller);                                           \
    }                                                                                              \
    EXPORT void *GC_##name(size_t bytes)                                                           \
    {                                                                                              \
        return abi_allocate_or(name##_slowly, bytes, built_in_kind);                               \
    }

#define KIND_ALLOCATOR(name)                                                                       \
    EXPORT void *GC_##name(size_t bytes, int kind)                                                 \
    {                                                                                              \
        FORWARD_UNLESS_REPLACING(name, bytes, kind);                                               \
        return abi_allocate(bytes, abi_kind_of(kind));                                             \
    }

/* NOLINTEND(bugprone-macro-parentheses) */

ALLOCATOR(malloc, GCA_KIND_NORMAL)
ALLOCATOR(malloc_ignore_off_page, GCA_KIND_NORMAL)
ALLOCATOR(malloc_stubborn, GCA_KIND_NORMAL)
ALLOCATOR(malloc_atomic, GCA_KIND_POINTER_FREE)
ALLOCATOR(malloc_atomic_ignore_off_page, GCA_KIND_POINTER_FREE)
ALLOCATOR(malloc_uncollectable, GCA_KIND_UNCOLLECTABLE)
ALLOCATOR(malloc_atomic_uncollectable, GCA_KIND_POINTER_FREE | GCA_KIND_UNCOLLECTABLE)

KIND_ALLOCATOR(malloc_kind)
KIND_ALLOCATOR(malloc_kind_global)
KIND_ALLOCATOR(generic_malloc)
KIND_ALLOCATOR(generic_malloc_ignore_off_page)
KIND_ALLOCATOR(generic_malloc_uncollectable)
KIND_ALLOCATOR(generic_or_special_malloc)

EXPORT void *GC_malloc_many(size_t bytes)
{
    FORWARD_UNLESS_REPLACING(malloc_many, bytes);
    void *list;

    abi_allocate_many(bytes, GCA_KIND_NORMAL, &list);
    return list;
}

/* `bytes` is a cell size, and so includes the extra byte that abi_padded would add. */
EXPORT void GC_generic_malloc_many(size_t bytes, int kind, void **list)
{
    FORWARD_UNLESS_REPLACING(generic_malloc_many, bytes, kind, list);
    abi_allocate_many(sat_sub(bytes, 1), abi_kind_of(kind), list);
}

/* Frames are aligned to their size, so cells whose size is a multiple of the alignment are aligned
 * too. Only for an alignment above a frame's is the result not the start of its object. */
EXPORT void *GC_memalign(size_t alignment, size_t bytes)
{
    FORWARD_UNLESS_REPLACING(memalign, alignment, bytes);
    if (alignment <= ABI_GRANULE_BYTES || bytes > abi_heap->arena.bytes ||
        !abi_thread_ensure_attached())
        return GC_malloc(bytes);
    abi_thread_configure_fast_path();
    if (GCA_FRAME % alignment) {
        char *start = GC_malloc(sat_add(bytes, alignment));

        return start ? start + (alignment - (uintptr_t)start % alignment) % alignment : NULL;
    }
    for (size_t cell_bytes;
         (cell_bytes = abi_cell_bytes_for(bytes)) <= GCA_SMALL_MAX && cell_bytes % alignment;)
        bytes = cell_bytes + 1;
    return GC_malloc(bytes);
}

static int lacks_memory(void)
{
    return ENOMEM;
}

EXPORT int GC_posix_memalign(void **result, size_t alignment, size_t bytes)
{
    FORWARD_UNLESS(abi_is_replacing(), lacks_memory, posix_memalign, result, alignment, bytes);
    if (alignment < sizeof(void *) || alignment & (alignment - 1))
        return EINVAL;
    return (*result = GC_memalign(alignment, bytes)) ? 0 : ENOMEM;
}

EXPORT char *GC_strndup(const char *text, size_t max_bytes)
{
    FORWARD_UNLESS_REPLACING(strndup, text, max_bytes);
    size_t length = strnlen(text, max_bytes);
    char *copy = GC_malloc_atomic(length + 1);

    if (copy)
        *(char *)mempcpy(copy, text, length) = '\0';
    return copy;
}

EXPORT char *GC_strdup(const char *text)
{
    FORWARD_UNLESS_REPLACING(strdup, text);
    return text ? GC_strndup(text, SIZE_MAX) : NULL;
}

static __attribute__((noinline)) void share_free_lists(void)
{
    abi_self.unshared_bytes = 0;
    /* A program with one thread has nobody to share with. */
    if (!abi_threads_are_enabled())
        return;
    ABI_LOCKED;
    abi_free_lists_share();
}

EXPORT void GC_free(void *object)
{
    FORWARD_UNTIL_REPLACING(free, object);
    struct gca_cell cell = abi_cell_at(object);

    if (!cell.block)
        return;
    if (!abi_self.fast_path_bytes || gca_block_is_large(cell.block)) {
        abi_free_slowly(object);
    } else {
        abi_enter_critical_section();
        abi_free_small(cell);
        abi_leave_critical_section(NULL);
    }
    if (abi_self.unshared_bytes > SHARE_EVERY_BYTES)
        share_free_lists();
}

/* For a program that keeps free lists of its own. These two only adjust the statistics. */
EXPORT void GC_incr_bytes_allocd(size_t bytes)
{
    FORWARD_UNTIL_REPLACING(incr_bytes_allocd, bytes);
    ABI_LOCKED;

    abi_heap->statistics.allocated_bytes += bytes;
}

EXPORT void GC_incr_bytes_freed(size_t bytes)
{
    FORWARD_UNTIL_REPLACING(incr_bytes_freed, bytes);
    abi_self.unreused_bytes += bytes;
}

EXPORT size_t GC_get_expl_freed_bytes_since_gc(void)
{
    FORWARD_UNTIL_REPLACING(get_expl_freed_bytes_since_gc);
    return abi_stock_freed_bytes();
}

EXPORT void *GC_realloc(void *object, size_t bytes)
{
    FORWARD_UNLESS_REPLACING(realloc, object, bytes);
    struct gca_cell cell = abi_cell_at(object);

    if (!cell.block)
        return abi_allocate(bytes, GCA_KIND_NORMAL);
    if (!bytes) {
        GC_free(object);
        return NULL;
    }
    size_t capacity = cell.block->cell_bytes - (size_t)((char *)object - cell.start);
    /* The object stays in place if it fits with its extra byte, and fills half of its cell. */
    if (bytes < capacity && bytes >= capacity / 2) {
        if (!(cell.block->kind & GCA_KIND_POINTER_FREE))
            memset((char *)object + bytes, 0, capacity - bytes);
        return object;
    }
    void *copy = abi_allocate(bytes, cell.block->kind);
    if (copy) {
        memcpy(copy, object, min_u64(capacity, bytes));
        GC_free(object);
    }
    return copy;
}
