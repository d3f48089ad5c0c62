/* libgc's functions that start and control the collector. */
#include "adapters/libgc-abi/collection.h"
#include "adapters/libgc-abi/exports/export.h"
#include "adapters/libgc-abi/options.h"
#include "adapters/libgc-abi/stock.h"
#include "adapters/libgc-abi/threads.h"
#include "adapters/libgc/program_use.h"
#include "heap/budget.h"
#include "heap/collect.h"
#include "heap/trigger.h"

#include <string.h>

/* As much as libgc clears on most calls. */
#define CLEARED_STACK_BYTES (2 * KIB)

static bool deinitialized;

EXPORT void GC_init(void)
{
    FORWARD_UNLESS_REPLACING(init);
    deinitialized = false;
}

/* As in libgc, nothing is freed. */
EXPORT void GC_deinit(void)
{
    if (abi_mode == ABI_UNDECIDED)
        return;
    FORWARD_UNLESS_REPLACING(deinit);
    deinitialized = true;
}

/* This must not decide the mode, since that would start a collector. */
EXPORT int GC_is_init_called(void)
{
    if (abi_mode == ABI_UNDECIDED)
        return false;
    FORWARD_UNLESS_REPLACING(is_init_called);
    return !deinitialized;
}

/* These two come before GC_init, so they must not decide the mode either. */
EXPORT void GC_set_markers_count(unsigned count)
{
    __typeof__(&GC_set_markers_count) real = abi_real_find("GC_set_markers_count");

    if (!abi_threads_are_enabled())
        abi_options.markers_from_program = count;
    if (real)
        real(count);
}

EXPORT void GC_set_pages_executable(int executable)
{
    __typeof__(&GC_set_pages_executable) real = abi_real_find("GC_set_pages_executable");

    if (real)
        real(executable);
    if (abi_mode == ABI_REPLACING)
        abi_options_apply_protection();
}

/* `stop` may be NULL. It is asked once, because our marking cannot be abandoned halfway. */
static bool collect(abi_stop_function *stop, bool release)
{
    if (!abi_thread_ensure_attached())
        return false;
    {
        ABI_SIGNALS_BLOCKED;
        ABI_LOCKED;
        if (abi_real.is_disabled() || (stop && stop()))
            return false;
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
    return true;
}

EXPORT int GC_try_to_collect(abi_stop_function *stop)
{
    FORWARD_UNLESS_REPLACING(try_to_collect, stop);
    return collect(stop, abi_real.get_force_unmap_on_gcollect());
}

EXPORT void GC_gcollect(void)
{
    FORWARD_UNLESS_REPLACING(gcollect);
    collect(abi_real.get_stop_func(), abi_real.get_force_unmap_on_gcollect());
}

EXPORT void GC_gcollect_and_unmap(void)
{
    FORWARD_UNLESS_REPLACING(gcollect_and_unmap);
    collect(NULL, true);
}

/* The real libgc keeps the count. It knows of no threads and takes no lock, so we take ours. */
EXPORT void GC_disable(void)
{
    FORWARD_UNTIL_REPLACING(disable);
    ABI_LOCKED;

    if (!abi_real.is_disabled())
        program_use_note_disabled(abi_heap->statistics.allocated_bytes);
    abi_real.disable();
}

EXPORT void GC_enable(void)
{
    FORWARD_UNTIL_REPLACING(enable);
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

/* The program will call GC_collect_a_little until the collection is over, so we make all of it. */
EXPORT void GC_start_incremental_collection(void)
{
    FORWARD_UNTIL_REPLACING(start_incremental_collection);
    if (!abi_stock_is_incremental() || !abi_thread_ensure_attached())
        return;
    ABI_SIGNALS_BLOCKED;
    ABI_LOCKED;

    if (!abi_real.is_disabled())
        gca_collect_once(abi_self.mutator, GCA_FULL, "the program asked for it");
}

/* GC_PROTECTS_NONE: no source of dirty pages that we use makes a write fail. */
EXPORT int GC_incremental_protection_needs(void)
{
    FORWARD_UNLESS_REPLACING(incremental_protection_needs);
    return 0;
}

/* This and the next change only our estimate of the heap that stock libgc would have. */
EXPORT void GC_enable_incremental(void)
{
    FORWARD_UNLESS_REPLACING(enable_incremental);
    if (!abi_options.refuses_incremental)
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
    if (abi_mode != ABI_FORWARDING)
        abi_heap_set_limit(bytes);
    FORWARD_UNTIL_REPLACING(set_max_heap_size, bytes);
}

EXPORT void *GC_call_with_alloc_lock(abi_function *function, void *argument)
{
    FORWARD_UNLESS(abi_is_replacing_already(), abi_just_call, call_with_alloc_lock, function,
                   argument);
    abi_lock_enter();
    void *result = function(argument);
    abi_lock_leave();
    return result;
}

EXPORT void GC_alloc_lock(void)
{
    FORWARD_UNTIL_REPLACING(alloc_lock);
    abi_lock_enter();
}

EXPORT void GC_alloc_unlock(void)
{
    FORWARD_UNTIL_REPLACING(alloc_unlock);
    abi_lock_leave();
}

EXPORT void *GC_clear_stack(void *result)
{
    FORWARD_UNTIL_REPLACING(clear_stack, result);
    char dead[CLEARED_STACK_BYTES];

    explicit_bzero(dead, sizeof(dead));
    return result;
}
