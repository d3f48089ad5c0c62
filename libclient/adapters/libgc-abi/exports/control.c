/* libgc's functions that start, control and measure the collector. */
#include "adapters/libgc-abi/collection.h"
#include "adapters/libgc-abi/dump.h"
#include "adapters/libgc-abi/exports/export.h"
#include "adapters/libgc-abi/stock.h"
#include "adapters/libgc-abi/threads.h"
#include "adapters/libgc/program_use.h"
#include "heap/budget.h"
#include "heap/collect.h"
#include "heap/trigger.h"

#include <errno.h>

EXPORT void GC_init(void)
{
    FORWARD_UNLESS_REPLACING(init);
}

/* This must not decide the mode, since that would start a collector. */
EXPORT int GC_is_init_called(void)
{
    if (abi_mode == ABI_UNDECIDED)
        return false;
    FORWARD_UNLESS_REPLACING(is_init_called);
    return true;
}

static void collect(bool release)
{
    if (!abi_thread_ensure_attached())
        return;
    {
        ABI_SIGNALS_BLOCKED;
        ABI_LOCKED;
        if (abi_real.is_disabled())
            return;
        gca_collect_once(abi_self.mutator, GCA_FULL, "the program asked for it");
        if (release) {
            gca_arena_release(&abi_heap->arena, 0);
            gca_hosted_release_holes(&abi_collector);
        }
        /* Follow the advice now. The program may be making room for something else, and never
         * allocate again. */
        gca_make_room(abi_self.mutator, 0);
    }
    abi_run_deferred_work();
}

EXPORT void GC_gcollect(void)
{
    FORWARD_UNLESS_REPLACING(gcollect);
    collect(false);
}

EXPORT void GC_gcollect_and_unmap(void)
{
    FORWARD_UNLESS_REPLACING(gcollect_and_unmap);
    collect(true);
}

/* The real libgc keeps the count. It knows of no threads and takes no lock, so we take ours. */
EXPORT void GC_disable(void)
{
    FORWARD_UNLESS_REPLACING(disable);
    ABI_LOCKED;

    if (!abi_real.is_disabled())
        program_use_note_disabled(abi_heap->statistics.allocated_bytes);
    abi_real.disable();
}

EXPORT void GC_enable(void)
{
    FORWARD_UNLESS_REPLACING(enable);
    ABI_LOCKED;

    abi_real.enable();
    if (!abi_real.is_disabled())
        program_use_note_enabled(abi_heap->statistics.allocated_bytes);
}

/* Makes any collection that the next allocation would. A program that allocates only while
 * collection is disabled depends on this. It returns 0, since no work is left for another call. */
EXPORT int GC_collect_a_little(void)
{
    FORWARD_UNLESS_REPLACING(collect_a_little);
    program_use_note_collect_a_little();
    if (!abi_thread_ensure_attached())
        return 0;
    ABI_SIGNALS_BLOCKED;
    ABI_LOCKED;

    if (abi_may_collect())
        gca_make_room(abi_self.mutator, 1);
    return 0;
}

/* This and the next change only our estimate of the heap that stock libgc would have. */
EXPORT void GC_enable_incremental(void)
{
    FORWARD_UNLESS_REPLACING(enable_incremental);
    abi_stock_note_incremental();
}

EXPORT int GC_expand_hp(size_t bytes)
{
    FORWARD_UNLESS_REPLACING(expand_hp, bytes);
    if (bytes > abi_heap->budget.cap_bytes)
        return false;
    program_use_note_expansion(bytes);
    return true;
}

EXPORT void GC_set_max_heap_size(size_t bytes)
{
    FORWARD_UNLESS_REPLACING(set_max_heap_size, bytes);
    abi_heap_set_limit(bytes);
}

EXPORT void *GC_call_with_alloc_lock(abi_function *function, void *argument)
{
    FORWARD_UNLESS_REPLACING(call_with_alloc_lock, function, argument);
    ABI_LOCKED;

    void *result = function(argument);
    lock.saved_errno = errno; /* the caller must see the function's errno */
    return result;
}

/* The caller of this, and not of GC_dump, holds the lock. `name` may be NULL. */
EXPORT void GC_dump_named(const char *name)
{
    FORWARD_UNLESS_REPLACING(dump_named, name);
    abi_dump(name);
}

EXPORT void GC_dump(void)
{
    FORWARD_UNLESS_REPLACING(dump);
    ABI_LOCKED;

    abi_dump(NULL);
}

EXPORT void GC_dump_regions(void)
{
    FORWARD_UNLESS_REPLACING(dump_regions);
    abi_dump_frames();
}

/* As in libgc, the next six take no lock, so that a callback may use them. */
EXPORT size_t GC_get_heap_size(void)
{
    FORWARD_UNLESS_REPLACING(get_heap_size);
    return gca_arena_resident_bytes(&abi_heap->arena);
}

EXPORT size_t GC_get_memory_use(void)
{
    FORWARD_UNLESS_REPLACING(get_memory_use);
    return abi_heap->arena.used * GCA_FRAME;
}

EXPORT size_t GC_get_free_bytes(void)
{
    FORWARD_UNLESS_REPLACING(get_free_bytes);
    return abi_heap->arena.idle * GCA_FRAME;
}

EXPORT size_t GC_get_unmapped_bytes(void)
{
    FORWARD_UNLESS_REPLACING(get_unmapped_bytes);
    return sat_sub(sat_sub(abi_heap->arena.frontier, 1) * GCA_FRAME, GC_get_heap_size());
}

EXPORT size_t GC_get_bytes_since_gc(void)
{
    FORWARD_UNLESS_REPLACING(get_bytes_since_gc);
    return gca_hosted_claimed_bytes(&abi_collector);
}

EXPORT size_t GC_get_total_bytes(void)
{
    FORWARD_UNLESS_REPLACING(get_total_bytes);
    return abi_heap->statistics.allocated_bytes;
}

EXPORT void GC_get_heap_usage_safe(size_t *heap, size_t *unused, size_t *unmapped, size_t *recent,
                                   size_t *total)
{
    FORWARD_UNLESS_REPLACING(get_heap_usage_safe, heap, unused, unmapped, recent, total);
    ABI_LOCKED;
    size_t *const places[] = {heap, unused, unmapped, recent, total};
    const size_t figures[] = {GC_get_heap_size(), GC_get_free_bytes(), GC_get_unmapped_bytes(),
                              GC_get_bytes_since_gc(), GC_get_total_bytes()};

    for (size_t i = 0; i < COUNT_OF(places); i++)
        if (places[i])
            *places[i] = figures[i];
}
