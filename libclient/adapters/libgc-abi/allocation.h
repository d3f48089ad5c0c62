/* Allocation and explicit freeing: the inline fast paths, which take no lock, and the slow ones. */
#pragma once

#include "adapters/libgc-abi/threads.h"

#include <string.h>

#define ABI_INLINE static inline __attribute__((always_inline))

/* Memory is fetched this far ahead of the cursor, so that it is in the cache when it is taken. */
#define ABI_PREFETCH_BYTES 512

/* The allocation site, in a function that the program calls. */
#define ABI_CALLER __builtin_return_address(0)

/* Returns an object; or, if there is no memory, what the program's handler for that returns. */
void *abi_allocate_slowly(size_t bytes, unsigned kind, const void *caller);

/* Stores in `list` a chain of new objects, linked through their first words; or NULL. */
void abi_allocate_many(size_t bytes, unsigned kind, void **list);

void abi_free_slowly(void *object);

/* The size of the cell that a request gets. */
size_t abi_cell_bytes_for(size_t bytes);

/* Reports the failure as libgc does, and returns the result of the program's handler. */
void *abi_out_of_memory(size_t bytes);

ABI_INLINE size_t abi_padded(size_t bytes)
{
    return (bytes + abi_self.padding) & ~(size_t)(ABI_GRANULE_BYTES - 1);
}

ABI_INLINE unsigned abi_class_for(size_t padded_bytes)
{
    return abi_self.classes->of_words[padded_bytes / GCA_WORD];
}

ABI_INLINE void *abi_take_freed(struct gca_bin *bin)
{
    void **cell = bin->freed;

    bin->freed = *cell;
    *cell = NULL;
    return cell;
}

/* This need not check the mode: `fast_path_bytes` is 0 unless our collector has attached the
 * thread. */
ABI_INLINE bool abi_has_fast_path(size_t bytes, unsigned kind)
{
    return __builtin_expect(bytes < abi_self.fast_path_bytes, 1) &&
           (!gca_kind_is_defined(kind) || gca_bins_of(abi_self.bins, kind));
}

ABI_INLINE struct gca_bin *abi_bin_for(size_t bytes, unsigned kind)
{
    return &gca_bins_of(abi_self.bins, kind)[abi_class_for(abi_padded(bytes))];
}

/* A defined kind is zeroed even where it need not be, which costs less than to look that up. */
ABI_INLINE bool abi_must_zero(unsigned kind)
{
    return gca_kind_is_defined(kind) || !(kind & GCA_KIND_POINTER_FREE);
}

/* Stores that may overlap cover a short cell with one branch. */
ABI_INLINE void abi_zero_short(char *cell, size_t bytes)
{
    const size_t granule = ABI_GRANULE_BYTES;

    memset(cell, 0, granule);
    memset(cell + bytes - granule, 0, granule);
    if (bytes > 2 * granule)
        memset(cell + granule, 0, 2 * granule);
}

/* Zeroes a longer cell, and then leaves the critical section. */
void *abi_zero_and_leave(char *cell, size_t bytes);

/* It first leaves the critical section, if the fast path has entered it. */
typedef void *abi_slow_path(size_t bytes, unsigned kind, const void *caller);

ABI_INLINE void *abi_take_or(abi_slow_path *slow_path, size_t bytes, unsigned kind,
                             struct gca_bin *bin, size_t cell_bytes)
{
    abi_enter_critical_section();
    char *cell = bin->buffer.cursor;
    if (__builtin_expect(bin->freed != NULL, 0))
        return abi_leave_critical_section(abi_take_freed(bin));
    if (__builtin_expect(cell == bin->buffer.limit, 0))
        return slow_path(bytes, kind, ABI_CALLER);
    bin->buffer.cursor = cell + cell_bytes;
    __builtin_prefetch(cell + ABI_PREFETCH_BYTES, 1);
    if (abi_must_zero(kind)) {
        if (cell_bytes > ABI_SHORT_CELL_BYTES)
            return abi_zero_and_leave(cell, cell_bytes);
        abi_zero_short(cell, cell_bytes);
    }
    return abi_leave_critical_section(cell);
}

/* The program waits for the chain of loads that ends at the cursor. A short cell's size and bin
 * follow from the request by arithmetic, which takes two loads out of that chain. */
ABI_INLINE void *abi_allocate_or(abi_slow_path *slow_path, size_t bytes, unsigned kind)
{
    if (__builtin_expect(!gca_kind_is_defined(kind) && bytes - 1 < abi_self.short_path_bytes, 1)) {
        size_t cell_bytes = abi_padded(bytes);

        if (cell_bytes > ABI_SHORT_CELL_BYTES)
            __builtin_unreachable();
        return abi_take_or(slow_path, bytes, kind,
                           abi_self.bins->of[kind] + gca_class_of_short(cell_bytes), cell_bytes);
    }
    if (!abi_has_fast_path(bytes, kind))
        return slow_path(bytes, kind, ABI_CALLER);

    struct gca_bin *bin = abi_bin_for(bytes, kind);
    return abi_take_or(slow_path, bytes, kind, bin, bin->cell_bytes);
}

ABI_INLINE void *abi_allocate(size_t bytes, unsigned kind)
{
    return abi_allocate_or(abi_allocate_slowly, bytes, kind);
}

/* Needs the heap's lock, or a critical section. */
ABI_INLINE void abi_free_small(struct gca_cell cell)
{
    unsigned kind = cell.block->kind;
    struct gca_bin *row = gca_bins_of(abi_self.bins, kind);
    bool reusable =
        (!gca_kind_is_defined(kind) || row) && gca_hosted_may_reuse(&abi_collector, cell);

    /* Zeroed, a cell of a defined kind is like one on libgc's free lists, which the kind's mark and
     * disclaim procedures must ignore. So it is zeroed even if it is left as garbage. */
    if (gca_kind_is_defined(kind) || (reusable && !(kind & GCA_KIND_POINTER_FREE)))
        memset(cell.start, 0, cell.block->cell_bytes);
    if (!reusable) {
        abi_self.unreused_bytes += cell.block->cell_bytes;
        return;
    }
    abi_self.reused_bytes += cell.block->cell_bytes;
    abi_self.unshared_bytes += cell.block->cell_bytes;
    *(void **)(void *)cell.start = row[cell.block->size_class].freed;
    row[cell.block->size_class].freed = cell.start;
}
