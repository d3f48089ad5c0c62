/* libgc's allocators. */
#include "adapters/libgc-abi/abi.h"

#include "heap/budget.h"

#include <errno.h>
#include <string.h>

#define GRANULE 16U
#define BATCH_BYTES 4096U
#define HOT static inline __attribute__((always_inline))
#define CALLER __builtin_return_address(0)

/* A thread that frees what others allocate hands it over after this much. */
#define SHARE_EVERY_BYTES MIB

static void *shared[GCA_LASTING][GCA_CLASSES];

HOT size_t padded(size_t bytes)
{
    return (bytes + abi_self.padding) & ~(size_t)(GRANULE - 1);
}

HOT struct gca_bin *bin_for(unsigned lane, size_t padded_bytes)
{
    return &abi_self.bins[lane][abi_self.classes->of_words[padded_bytes / GCA_WORD]];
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
    ABI_UNINTERRUPTED;
    ABI_CALL;

    abi_stock_note_frees();
    /* As in libgc, so that an object which grows by steps seldom moves. */
    if (bytes > GCA_SMALL_MAX)
        return gca_cell_allocate(abi_self.mutator, kind, bytes + -bytes % LIBGC_BLOCK_BYTES, 0,
                                 site);

    struct gca_bin *bin = bin_for(kind, bytes);
    if (!bin->freed)
        gca_freed_move(&shared[kind][gca_class_of(abi_self.classes, bytes)], &bin->freed);
    if (bin->freed && !abi.heap->debug.stress)
        return take_freed(bin);
    return gca_cell_allocate(abi_self.mutator, kind, bytes, 0, site);
}

/* Without the lock, as far as the thread's own frame goes. */
static void *take_from_next_run(size_t bytes, unsigned kind, uint32_t site)
{
    bool lasting = abi.gc->prediction.sites[site].lasting && !(kind & GCA_UNCOLLECTABLE);

    if (!abi_self.quick_bytes || bytes > GCA_SMALL_MAX)
        return NULL;
    abi_begin_busy();
    struct gca_bin *bin = bin_for(kind, bytes);
    return abi_end_busy(
        bin->freed ? take_freed(bin)
                   : gca_bin_take(abi.gc, lasting ? bin_for(kind | GCA_LASTING, bytes) : bin));
}

static void *out_of_memory(size_t bytes)
{
    gca_budget_note_failure(abi.heap, bytes);
    abi.libgc.get_warn_proc()("GC Warning: Out of Memory! Heap size: %lu MiB. Returning NULL!\n",
                              GC_get_heap_size() / MIB);
    errno = ENOMEM;
    return abi.libgc.get_oom_fn()(bytes);
}

static void *allocate_slowly(size_t bytes, unsigned kind, const void *caller)
{
    uint32_t site = abi.gc->config.predict ? gca_site_of(caller, __builtin_frame_address(0)) : 0;

    if (bytes > abi.heap->arena.bytes || (!abi_self.member && !abi_register(true)))
        return out_of_memory(bytes);
    void *cell = take_from_next_run(padded(bytes), kind, site);
    if (cell)
        return cell;
    abi_set_pace();
    cell = take_with_lock(padded(bytes), kind, site);
    /* Finalizers may let go of enough. */
    if (!cell && GC_should_invoke_finalizers()) {
        abi_catch_up();
        cell = take_with_lock(padded(bytes), kind, site);
    }
    abi_catch_up();
    return cell ? cell : out_of_memory(bytes);
}

typedef void *allocator(size_t bytes);

/* `libgcs` is NULL if the caller knows that we stand in. */
static __attribute__((noinline)) void *miss(size_t bytes, unsigned kind, allocator *const *libgcs,
                                            const void *caller)
{
    return !libgcs || abi_stands_in() ? allocate_slowly(bytes, kind, caller) : (*libgcs)(bytes);
}

HOT void *allocate(size_t bytes, unsigned kind, allocator *const *libgcs, const void *caller)
{
    if (__builtin_expect(bytes >= abi_self.quick_bytes, 0))
        return miss(bytes, kind, libgcs, caller);

    struct gca_bin *bin = bin_for(kind, padded(bytes));
    abi_begin_busy();
    char *cell = bin->buffer.cursor;
    if (bin->freed)
        return abi_end_busy(take_freed(bin));
    if (__builtin_expect(cell == bin->buffer.limit, 0)) {
        abi_end_busy(NULL);
        return miss(bytes, kind, libgcs, caller);
    }
    bin->buffer.cursor = cell + bin->cell_bytes;
    return abi_end_busy(cell);
}

#define ALLOCATOR(name, kind)                                                                      \
    void *GC_##name(size_t bytes) /* NOLINT(bugprone-macro-parentheses) */                         \
    {                                                                                              \
        return allocate(bytes, kind, &abi.libgc.name, CALLER);                                     \
    }

ALLOCATOR(malloc, 0)
ALLOCATOR(malloc_ignore_off_page, 0)
ALLOCATOR(malloc_atomic, GCA_ATOMIC)
ALLOCATOR(malloc_atomic_ignore_off_page, GCA_ATOMIC)
ALLOCATOR(malloc_uncollectable, GCA_UNCOLLECTABLE)
ALLOCATOR(malloc_atomic_uncollectable, GCA_ATOMIC | GCA_UNCOLLECTABLE)

/* libgc's four own kinds. A program that makes others does not get here. */
static unsigned kind_of(int libgc_kind)
{
    static const unsigned kinds[] = {GCA_ATOMIC, 0, GCA_UNCOLLECTABLE,
                                     GCA_ATOMIC | GCA_UNCOLLECTABLE};

    return kinds[(unsigned)libgc_kind % COUNT_OF(kinds)];
}

#define KIND_ALLOCATOR(name)                                                                       \
    void *GC_##name(size_t bytes, int kind) /* NOLINT(bugprone-macro-parentheses) */               \
    {                                                                                              \
        OR_LIBGC(name, bytes, kind);                                                               \
        return allocate(bytes, kind_of(kind), NULL, CALLER);                                       \
    }

KIND_ALLOCATOR(malloc_kind)
KIND_ALLOCATOR(malloc_kind_global)
KIND_ALLOCATOR(generic_malloc)

/* One cell, and then as many as the thread has at hand. */
static void *allocate_many(size_t bytes, unsigned kind, const void *caller)
{
    void **first = allocate(bytes, kind, NULL, caller), **last = first;

    if (!first)
        return NULL;
    abi_begin_busy();
    if (bytes < abi_self.quick_bytes) {
        struct gca_bin *bin = bin_for(kind, padded(bytes));
        char *cell = bin->buffer.cursor;
        size_t step = bin->cell_bytes;
        size_t left = least((uintptr_t)bin->buffer.limit - (uintptr_t)cell, BATCH_BYTES);

        for (; left >= step; left -= step, cell += step)
            last = *last = cell;
        bin->buffer.cursor = cell;
    }
    *last = NULL;
    return abi_end_busy(first);
}

void *GC_malloc_many(size_t bytes)
{
    OR_LIBGC(malloc_many, bytes);
    return allocate_many(bytes, 0, CALLER);
}

/* The size is a cell's, so it has its padding already. */
void GC_generic_malloc_many(size_t bytes, int kind, void **list)
{
    OR_LIBGC(generic_malloc_many, bytes, kind, list);
    *list = allocate_many(minus(bytes, 1), kind_of(kind), CALLER);
}

void *GC_memalign(size_t alignment, size_t bytes)
{
    OR_LIBGC(memalign, alignment, bytes);
    if (alignment <= GRANULE)
        return GC_malloc(bytes);
    char *start = GC_malloc(plus(bytes, alignment));
    return start ? start + (alignment - (uintptr_t)start % alignment) % alignment : NULL;
}

int GC_posix_memalign(void **result, size_t alignment, size_t bytes)
{
    OR_LIBGC(posix_memalign, result, alignment, bytes);
    if (alignment < sizeof(void *) || alignment & (alignment - 1))
        return EINVAL;
    return (*result = GC_memalign(alignment, bytes)) ? 0 : ENOMEM;
}

char *GC_strndup(const char *text, size_t most_bytes)
{
    OR_LIBGC(strndup, text, most_bytes);
    size_t length = strnlen(text, most_bytes);
    char *copy = GC_malloc_atomic(length + 1);

    if (copy)
        *(char *)mempcpy(copy, text, length) = '\0';
    return copy;
}

char *GC_strdup(const char *text)
{
    OR_LIBGC(strdup, text);
    return text ? GC_strndup(text, SIZE_MAX) : NULL;
}

/* A marked cell is left for a full collection: its next object would count as old from birth. */
HOT void free_small(struct gca_cell cell)
{
    unsigned kind = cell.block->kind;
    struct gca_bin *bin = &abi_self.bins[kind][cell.block->size_class];

    if (!(kind & GCA_UNCOLLECTABLE) &&
        (abi.gc->tracing.under_way || gca_is_marked(cell.block, cell.index))) {
        abi_self.unreused_bytes += cell.block->cell_bytes;
        return;
    }
    abi_self.reused_bytes += cell.block->cell_bytes;
    if (!(kind & GCA_ATOMIC))
        memset(cell.start, 0, cell.block->cell_bytes);
    *(void **)(void *)cell.start = bin->freed;
    bin->freed = cell.start;
    abi_self.freed_bytes += cell.block->cell_bytes;
}

static __attribute__((noinline)) void share_freed(void)
{
    ABI_CALL;

    abi_self.freed_bytes = 0;
    for (unsigned kind = 0; kind < GCA_LASTING; kind++)
        for (unsigned size_class = 0; size_class < GCA_CLASSES; size_class++)
            gca_freed_move(&abi_self.bins[kind][size_class].freed, &shared[kind][size_class]);
}

void abi_take_back_shared(struct gca_mutator *mutator)
{
    for (unsigned kind = 0; kind < GCA_LASTING; kind++)
        for (unsigned size_class = 0; size_class < GCA_CLASSES; size_class++) {
            if (kind & GCA_UNCOLLECTABLE)
                gca_freed_move(&shared[kind][size_class],
                               &gca_allocator_of(mutator)->bins[kind][size_class].freed);
            shared[kind][size_class] = NULL;
        }
}

static __attribute__((noinline)) void free_with_lock(void *object)
{
    if (!abi_self.member && !abi_register(true))
        return;
    ABI_UNINTERRUPTED;
    ABI_CALL;
    struct gca_cell cell = gca_cell_at(abi.gc, object);

    if (cell.block && cell.block->reciprocal) {
        free_small(cell);
    } else if (cell.block) {
        abi_self.unreused_bytes += cell.block->cell_bytes;
        gca_block_free_large(abi.gc, cell.frame);
    }
}

void GC_free(void *object)
{
    OR_LIBGC(free, object);
    struct gca_cell cell = gca_cell_at(abi.gc, object);

    if (!cell.block)
        return;
    if (!abi_self.quick_bytes || !cell.block->reciprocal) {
        free_with_lock(object);
    } else {
        abi_begin_busy();
        free_small(cell);
        abi_end_busy(NULL);
    }
    if (abi_self.freed_bytes > SHARE_EVERY_BYTES && abi.has_threads)
        share_freed();
}

void *GC_realloc(void *object, size_t bytes)
{
    OR_LIBGC(realloc, object, bytes);
    struct gca_cell cell = gca_cell_at(abi.gc, object);

    if (!cell.block)
        return allocate(bytes, 0, NULL, CALLER);
    if (!bytes) {
        GC_free(object);
        return NULL;
    }
    size_t held = cell.block->cell_bytes - (size_t)((char *)object - cell.start);
    if (bytes < held && bytes >= held / 2) {
        if (!(cell.block->kind & GCA_ATOMIC))
            memset((char *)object + bytes, 0, held - bytes);
        return object;
    }
    void *copy = allocate(bytes, cell.block->kind, NULL, CALLER);
    if (copy) {
        memcpy(copy, object, least(held, bytes));
        GC_free(object);
    }
    return copy;
}

void *GC_base(void *address)
{
    OR_LIBGC(base, address);
    return gca_cell_at(abi.gc, address).start;
}

size_t GC_size(const void *object)
{
    OR_LIBGC(size, object);
    const struct gca_block *block = gca_cell_at(abi.gc, object).block;

    return block ? block->cell_bytes : 0;
}

int GC_is_heap_ptr(const void *address)
{
    OR_LIBGC(is_heap_ptr, address);
    return gca_cell_at(abi.gc, address).block != NULL;
}
