/* Refills a thread's bins, builds lists of objects, and frees with the lock. */
#include "adapters/libgc-abi/allocation.h"

#include "adapters/libgc-abi/collection.h"
#include "adapters/libgc-abi/finalizers.h"
#include "adapters/libgc-abi/free_lists.h"
#include "adapters/libgc-abi/stock.h"
#include "advice/advisor.h"

#include <errno.h>

/* While it builds a list, a thread prefetches the next. A core can fetch about this much at once.
 */
#define LIST_BYTES KIB

/* Rounds up as libgc does, so that GC_realloc seldom moves an object that grows in steps. */
static size_t large_cell_bytes(size_t padded_bytes)
{
    return padded_bytes + -padded_bytes % LIBGC_BLOCK_BYTES;
}

size_t abi_cell_bytes_for(size_t bytes)
{
    size_t padded = abi_padded(bytes);

    return padded > GCA_SMALL_MAX ? large_cell_bytes(padded)
                                  : abi_self.classes->bytes[abi_class_for(padded)];
}

/* NULL for a defined kind that the thread has not used yet. */
static struct gca_bin *find_bin(size_t padded_bytes, unsigned kind)
{
    struct gca_bin *row = gca_bins_of(abi_self.bins, kind);

    return row ? &row[abi_class_for(padded_bytes)] : NULL;
}

static void *take_with_lock(size_t bytes, unsigned kind, uint16_t site)
{
    ABI_SIGNALS_BLOCKED;
    ABI_LOCKED;

    abi_stock_note_frees();
    if (bytes > GCA_SMALL_MAX)
        return gca_cell_allocate(abi_self.mutator, kind, large_cell_bytes(bytes), site);

    struct gca_bin *bin = find_bin(bytes, kind);
    if (bin && !bin->freed && !gca_kind_is_defined(kind))
        abi_free_lists_take(kind, abi_class_for(bytes));
    if (bin && bin->freed && !abi_heap->debug.stress)
        return abi_take_freed(bin);
    return gca_cell_allocate(abi_self.mutator, kind, bytes, site);
}

/* Needs no lock. Returns NULL once the thread's claimed frames have no free cells left. */
static void *take_from_next_run(size_t bytes, unsigned kind)
{
    if (!abi_self.fast_path_bytes || bytes > GCA_SMALL_MAX)
        return NULL;
    abi_enter_critical_section();
    struct gca_bin *bin = find_bin(bytes, kind);
    return abi_leave_critical_section(
        bin && bin->freed
            ? abi_take_freed(bin)
            : gca_hosted_take(&abi_collector, abi_self.bins, kind, abi_class_for(bytes)));
}

void *abi_zero_and_leave(char *cell, size_t bytes)
{
    return abi_leave_critical_section(memset(cell, 0, bytes));
}

void *abi_out_of_memory(size_t bytes)
{
    gca_advisor_note_failure(abi_heap->budget.advisor, bytes);
    abi_real.get_warn_proc()("GC Warning: Out of Memory! Heap size: %lu MiB. Returning NULL!\n",
                             gca_arena_resident_bytes(&abi_heap->arena) / MIB);
    errno = ENOMEM;
    return abi_real.get_oom_fn()(bytes);
}

static void *try_allocate(size_t bytes, unsigned kind, const void *caller)
{
    uint16_t site = gca_hosted_site(&abi_collector, caller, __builtin_frame_address(0));

    abi_leave_critical_section(NULL);
    if (bytes > abi_heap->arena.bytes || !abi_thread_ensure_attached())
        return NULL;
    void *cell = take_from_next_run(abi_padded(bytes), kind);
    if (cell)
        return cell;
    abi_thread_configure_fast_path();
    cell = take_with_lock(abi_padded(bytes), kind, site);
    /* Running the queued finalizers may make enough memory unreachable. */
    if (!cell && abi_finalizers_are_queued()) {
        abi_run_deferred_work();
        cell = take_with_lock(abi_padded(bytes), kind, site);
    }
    abi_run_deferred_work();
    return cell;
}

void *abi_allocate_slowly(size_t bytes, unsigned kind, const void *caller)
{
    void *cell = try_allocate(bytes, kind, caller);

    return cell ? cell : abi_out_of_memory(bytes);
}

/* The list is stored inside the critical section. A collection does not follow the links of
 * pointer-free cells, and relies on the program to mark them from `list`. */
void abi_allocate_many(size_t bytes, unsigned kind, void **list)
{
    void **first = abi_allocate_or(try_allocate, bytes, kind), **last = first;

    abi_enter_critical_section();
    if (first && abi_has_fast_path(bytes, kind)) {
        struct gca_bin *bin = abi_bin_for(bytes, kind);
        char *cell = bin->buffer.cursor;
        size_t step = bin->cell_bytes;
        size_t left = min_u64((uintptr_t)bin->buffer.limit - (uintptr_t)cell, LIST_BYTES);

        for (; left >= step; left -= step, cell += step) {
            __builtin_prefetch(cell + LIST_BYTES, 1);
            if (step <= ABI_SHORT_CELL_BYTES)
                abi_zero_short(cell, step);
            else if (abi_must_zero(kind))
                memset(cell, 0, step);
            last = *last = cell;
        }
        bin->buffer.cursor = cell;
    }
    if (last)
        *last = NULL;
    *list = first;
    abi_leave_critical_section(NULL);
}

void abi_free_slowly(void *object)
{
    if (!abi_thread_ensure_attached())
        return;
    ABI_SIGNALS_BLOCKED;
    ABI_LOCKED;
    struct gca_cell cell = abi_cell_at(object);

    if (cell.block && !gca_block_is_large(cell.block)) {
        abi_free_small(cell);
    } else if (cell.block) {
        abi_self.unreused_bytes += cell.block->cell_bytes;
        gca_hosted_free_large(&abi_collector, cell);
    }
}
