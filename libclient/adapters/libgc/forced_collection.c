/*
 * Adds a bias to libgc's count of allocated bytes so that its trigger fires, and then calls
 * GC_collect_a_little. The bias is removed before any callback runs, and the hooks hide it from
 * other threads.
 *
 * GC_gcollect would be simpler, but it would run finalizers here, on this thread; it would overrule
 * a program that turned automatic collection off; and it would collect once for each thread that
 * got the same advice.
 */
#include "adapters/libgc/forced_collection.h"

#include <errno.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

static bool biased; /* LIBGC_COUNT_BIAS is in libgc's count; guarded by libgc's lock */

size_t unbiased_bytes_since_gc(void)
{
    return libgc.get_bytes_since_gc() - (biased ? LIBGC_COUNT_BIAS : 0);
}

void remove_count_bias(void)
{
    if (biased)
        libgc.incr_bytes_allocd(-LIBGC_COUNT_BIAS);
    biased = false;
}

static void *remove_bias(void *unused)
{
    remove_count_bias();
    return unused;
}

static void *add_bias(void *collections)
{
    if (!biased && libgc.get_gc_no() == *(size_t *)collections) {
        libgc.incr_bytes_allocd(LIBGC_COUNT_BIAS);
        biased = true;
    }
    return NULL;
}

/*
 * libgc scans from the stack pointer to the bottom of the thread's stack. On a coroutine's stack
 * that libgc does not know, that range crosses unmapped memory and the scan crashes. msync fails
 * with ENOMEM for such a range.
 */
static bool can_collect_here(void)
{
    struct libgc_stack_base stack = {0};
    uintptr_t page = (uintptr_t)getpagesize();
    char *here = __builtin_frame_address(0);

    if (libgc.is_disabled() || (libgc.thread_is_registered && !libgc.thread_is_registered()))
        return false;
    if (libgc.get_my_stackbottom)
        libgc.get_my_stackbottom(&stack);
    else
        libgc.get_stack_base(&stack);
    here -= (uintptr_t)here % page;
    return (uintptr_t)here < (uintptr_t)stack.memory &&
           (msync(here, (uintptr_t)stack.memory - (uintptr_t)here, MS_ASYNC) == 0 ||
            errno != ENOMEM);
}

bool force_collection(size_t collections)
{
    if (!can_collect_here())
        return false;
    if (!libgc.is_incremental_mode()) {
        libgc.call_with_alloc_lock(add_bias, &collections);
        libgc.collect_a_little();
        libgc.call_with_alloc_lock(remove_bias, NULL);
    } else if (libgc.start_incremental_collection) {
        libgc.start_incremental_collection();
    }
    return libgc.get_gc_no() != collections;
}

bool force_collection_from_idle_thread(size_t collections)
{
    struct libgc_stack_base base = {__builtin_frame_address(0), NULL};
    sigset_t stop_the_world;
    bool collected = false;

    sigemptyset(&stop_the_world);
    sigaddset(&stop_the_world, libgc.get_suspend_signal());
    sigaddset(&stop_the_world, libgc.get_thr_restart_signal());
    pthread_sigmask(SIG_UNBLOCK, &stop_the_world, NULL);
    if (libgc.register_my_thread(&base) == 0) {
        collected = force_collection(collections);
        libgc.unregister_my_thread();
    }
    pthread_sigmask(SIG_BLOCK, &stop_the_world, NULL);
    return collected;
}
