/* libgc's functions that allocate, free and look up objects. */
#include "adapters/libgc-abi/collection.h"
#include "adapters/libgc-abi/exports/export.h"
#include "adapters/libgc-abi/finalizers.h"
#include "adapters/libgc-abi/free_lists.h"
#include "adapters/libgc-abi/stock.h"
#include "adapters/libgc-abi/threads.h"
#include "advice/advisor.h"
#include "heap/budget.h"

#include <errno.h>
#include <string.h>

#define HOT static inline __attribute__((always_inline))
#define CALLER __builtin_return_address(0)

/* GC_malloc_many returns about one of libgc's blocks, as libgc does. */
#define BATCH_BYTES LIBGC_BLOCK_BYTES

/* A thread shares its free lists each time that it has freed this much. */
#define SHARE_EVERY_BYTES MIB

HOT size_t padded(size_t bytes)
{
    return (bytes + abi_self.padding) & ~(size_t)(ABI_GRANULE_BYTES - 1);
}

HOT unsigned class_for(size_t padded_bytes)
{
    return abi_self.classes->of_words[padded_bytes / GCA_WORD];
}

HOT struct gca_bin *bin_for(unsigned kind, size_t padded_bytes)
{
    return &abi_self.bins->of[kind][class_for(padded_bytes)];
}

HOT void *take_freed(struct gca_bin *bin)
{
    void **cell = bin->freed;

    bin->freed = *cell;
    *cell = NULL;
    return cell;
}

static void *take_with_lock(size_t bytes, unsigned kind, uint32_t site)
{
    ABI_SIGNALS_BLOCKED;
    ABI_LOCKED;

    abi_stock_note_frees();
    /* Round up as libgc does, so that GC_realloc seldom moves an object that grows in steps. */
    if (bytes > GCA_SMALL_MAX)
        return gca_cell_allocate(abi_self.mutator, kind, bytes + -bytes % LIBGC_BLOCK_BYTES, site);

    struct gca_bin *bin = bin_for(kind, bytes);
    if (!bin->freed)
        abi_free_lists_take(kind, class_for(bytes));
    if (bin->freed && !abi_heap->debug.stress)
        return take_freed(bin);
    return gca_cell_allocate(abi_self.mutator, kind, bytes, site);
}

/* Needs no lock. Returns NULL once the thread's claimed frame has no free cells left. */
static void *take_from_next_run(size_t bytes, unsigned kind, uint32_t site)
{
    if (!abi_self.fast_path_bytes || bytes > GCA_SMALL_MAX)
        return NULL;
    abi_enter_critical_section();
    struct gca_bin *bin = bin_for(kind, bytes);
    return abi_leave_critical_section(
        bin->freed ? take_freed(bin)
                   : gca_hosted_take(&abi_collector, abi_self.bins, kind, class_for(bytes), site));
}

static void *out_of_memory(size_t bytes)
{
    gca_advisor_note_failure(abi_heap->budget.advisor, bytes);
    abi_real.get_warn_proc()("GC Warning: Out of Memory! Heap size: %lu MiB. Returning NULL!\n",
                             GC_get_heap_size() / MIB);
    errno = ENOMEM;
    return abi_real.get_oom_fn()(bytes);
}

static void *allocate_slowly(size_t bytes, unsigned kind, const void *caller)
{
    uint32_t site = gca_hosted_site(&abi_collector, caller, __builtin_frame_address(0));

    if (bytes > abi_heap->arena.bytes || !abi_thread_ensure_attached())
        return out_of_memory(bytes);
    void *cell = take_from_next_run(padded(bytes), kind, site);
    if (cell)
        return cell;
    abi_thread_configure_fast_path();
    cell = take_with_lock(padded(bytes), kind, site);
    /* Running the queued finalizers may make enough memory unreachable. */
    if (!cell && abi_finalizers_are_queued()) {
        abi_run_deferred_work();
        cell = take_with_lock(padded(bytes), kind, site);
    }
    abi_run_deferred_work();
    return cell ? cell : out_of_memory(bytes);
}

typedef void *allocator(size_t bytes);

/* `real` points to the function to forward to, or is NULL if the caller has checked the mode. */
static __attribute__((noinline)) void *
leave_fast_path(size_t bytes, unsigned kind, const struct abi_forward *real, const void *caller)
{
    return !real || abi_is_replacing() ? allocate_slowly(bytes, kind, caller)
                                       : ((allocator *)real->function)(bytes);
}

/* The fast path. It need not check the mode, because `fast_path_bytes` is 0 unless our collector
 * has attached the thread. */
HOT void *allocate(size_t bytes, unsigned kind, const struct abi_forward *real, const void *caller)
{
    if (__builtin_expect(bytes >= abi_self.fast_path_bytes, 0))
        return leave_fast_path(bytes, kind, real, caller);

    struct gca_bin *bin = bin_for(kind, padded(bytes));
    abi_enter_critical_section();
    char *cell = bin->buffer.cursor;
    if (bin->freed)
        return abi_leave_critical_section(take_freed(bin));
    if (__builtin_expect(cell == bin->buffer.limit, 0)) {
        abi_leave_critical_section(NULL);
        return leave_fast_path(bytes, kind, real, caller);
    }
    bin->buffer.cursor = cell + bin->cell_bytes;
    return abi_leave_critical_section(cell);
}

#define ALLOCATOR(name, kind)                                                                      \
    EXPORT void *GC_##name(size_t bytes) /* NOLINT(bugprone-macro-parentheses) */                  \
    {                                                                                              \
        DEFINE_FORWARD(name);                                                                      \
        return allocate(bytes, kind, &forward, CALLER);                                            \
    }

ALLOCATOR(malloc, GCA_KIND_NORMAL)
ALLOCATOR(malloc_ignore_off_page, GCA_KIND_NORMAL)
ALLOCATOR(malloc_atomic, GCA_KIND_POINTER_FREE)
ALLOCATOR(malloc_atomic_ignore_off_page, GCA_KIND_POINTER_FREE)
ALLOCATOR(malloc_uncollectable, GCA_KIND_UNCOLLECTABLE)
ALLOCATOR(malloc_atomic_uncollectable, GCA_KIND_POINTER_FREE | GCA_KIND_UNCOLLECTABLE)

/* Maps libgc's four built-in kinds to ours. A program that imports GC_new_kind stays on libgc. */
static unsigned kind_of(int libgc_kind)
{
    static const unsigned kinds[] = {GCA_KIND_POINTER_FREE, GCA_KIND_NORMAL, GCA_KIND_UNCOLLECTABLE,
                                     GCA_KIND_POINTER_FREE | GCA_KIND_UNCOLLECTABLE};

    return kinds[(unsigned)libgc_kind % COUNT_OF(kinds)];
}

#define KIND_ALLOCATOR(name)                                                                       \
    EXPORT void *GC_##name(size_t bytes, int kind) /* NOLINT(bugprone-macro-parentheses) */        \
    {                                                                                              \
        FORWARD_UNLESS_REPLACING(name, bytes, kind);                                               \
        return allocate(bytes, kind_of(kind), NULL, CALLER);                                       \
    }

KIND_ALLOCATOR(malloc_kind)
KIND_ALLOCATOR(malloc_kind_global)
KIND_ALLOCATOR(generic_malloc)

/* Allocates one cell, and links to it up to a batch more from the thread's current run. */
static void *allocate_many(size_t bytes, unsigned kind, const void *caller)
{
    void **first = allocate(bytes, kind, NULL, caller), **last = first;

    if (!first)
        return NULL;
    abi_enter_critical_section();
    if (bytes < abi_self.fast_path_bytes) {
        struct gca_bin *bin = bin_for(kind, padded(bytes));
        char *cell = bin->buffer.cursor;
        size_t step = bin->cell_bytes;
        size_t left = min_u64((uintptr_t)bin->buffer.limit - (uintptr_t)cell, BATCH_BYTES);

        for (; left >= step; left -= step, cell += step)
            last = *last = cell;
        bin->buffer.cursor = cell;
    }
    *last = NULL;
    return abi_leave_critical_section(first);
}

EXPORT void *GC_malloc_many(size_t bytes)
{
    FORWARD_UNLESS_REPLACING(malloc_many, bytes);
    return allocate_many(bytes, GCA_KIND_NORMAL, CALLER);
}

/* `bytes` is a cell size, and so includes the extra byte that padded() would add. */
EXPORT void GC_generic_malloc_many(size_t bytes, int kind, void **list)
{
    FORWARD_UNLESS_REPLACING(generic_malloc_many, bytes, kind, list);
    *list = allocate_many(sat_sub(bytes, 1), kind_of(kind), CALLER);
}

EXPORT void *GC_memalign(size_t alignment, size_t bytes)
{
    FORWARD_UNLESS_REPLACING(memalign, alignment, bytes);
    if (alignment <= ABI_GRANULE_BYTES)
        return GC_malloc(bytes);
    char *start = GC_malloc(sat_add(bytes, alignment));
    return start ? start + (alignment - (uintptr_t)start % alignment) % alignment : NULL;
}

EXPORT int GC_posix_memalign(void **result, size_t alignment, size_t bytes)
{
    FORWARD_UNLESS_REPLACING(posix_memalign, result, alignment, bytes);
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

HOT void free_small(struct gca_cell cell)
{
    unsigned kind = cell.block->kind;
    struct gca_bin *bin = &abi_self.bins->of[kind][cell.block->size_class];

    if (!gca_hosted_may_reuse(&abi_collector, cell)) {
        abi_self.unreused_bytes += cell.block->cell_bytes;
        return;
    }
    abi_self.reused_bytes += cell.block->cell_bytes;
    if (!(kind & GCA_KIND_POINTER_FREE))
        memset(cell.start, 0, cell.block->cell_bytes);
    *(void **)(void *)cell.start = bin->freed;
    bin->freed = cell.start;
    abi_self.unshared_bytes += cell.block->cell_bytes;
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

static __attribute__((noinline)) void free_with_lock(void *object)
{
    if (!abi_thread_ensure_attached())
        return;
    ABI_SIGNALS_BLOCKED;
    ABI_LOCKED;
    struct gca_cell cell = abi_cell_at(object);

    if (cell.block && !gca_block_is_large(cell.block)) {
        free_small(cell);
    } else if (cell.block) {
        abi_self.unreused_bytes += cell.block->cell_bytes;
        gca_hosted_free_large(&abi_collector, cell);
    }
}

EXPORT void GC_free(void *object)
{
    FORWARD_UNLESS_REPLACING(free, object);
    struct gca_cell cell = abi_cell_at(object);

    if (!cell.block)
        return;
    if (!abi_self.fast_path_bytes || gca_block_is_large(cell.block)) {
        free_with_lock(object);
    } else {
        abi_enter_critical_section();
        free_small(cell);
        abi_leave_critical_section(NULL);
    }
    if (abi_self.unshared_bytes > SHARE_EVERY_BYTES)
        share_free_lists();
}

EXPORT void *GC_realloc(void *object, size_t bytes)
{
    FORWARD_UNLESS_REPLACING(realloc, object, bytes);
    struct gca_cell cell = abi_cell_at(object);

    if (!cell.block)
        return allocate(bytes, GCA_KIND_NORMAL, NULL, CALLER);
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
    void *copy = allocate(bytes, cell.block->kind, NULL, CALLER);
    if (copy) {
        memcpy(copy, object, min_u64(capacity, bytes));
        GC_free(object);
    }
    return copy;
}

EXPORT void *GC_base(void *address)
{
    FORWARD_UNLESS_REPLACING(base, address);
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
    static const int numbers[] = {1, 0, 2, 3};

    if (bytes)
        *bytes = GC_size(object);
    return numbers[abi_cell_at(object).block->kind];
}

EXPORT int GC_is_heap_ptr(const void *address)
{
    FORWARD_UNLESS_REPLACING(is_heap_ptr, address);
    return abi_cell_at(address).block != NULL;
}
