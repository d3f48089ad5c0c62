/*
 * GC_gcollect would also run finalizers, here and on this thread; would override a program that
 * turned automatic collection off; and would collect once for each thread that got the same advice.
 * So libgc's count of allocated bytes is raised until its own rule calls for a collection. The
 * count is put right before any callback runs, and the hooks hide it from other threads.
 */
#include "adapters/libgc/force.h"

#include <errno.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

static bool overdue;

size_t force_allocated_bytes(void)
{
    return libgc.get_bytes_since_gc() - (overdue ? LIBGC_OVERDUE : 0);
}

void force_cancel(void)
{
    if (overdue)
        libgc.incr_bytes_allocd(-LIBGC_OVERDUE);
    overdue = false;
}

static void *cancel(void *unused)
{
    force_cancel();
    return unused;
}

static void *make_overdue(void *collections)
{
    if (!overdue && libgc.get_gc_no() == *(size_t *)collections) {
        libgc.incr_bytes_allocd(LIBGC_OVERDUE);
        overdue = true;
    }
    return NULL;
}

/* libgc scans from the stack pointer to the bottom of the thread's stack. On a coroutine's stack
 * that it was not told of, that crosses unmapped memory and crashes. */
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
        libgc.call_with_alloc_lock(make_overdue, &collections);
        libgc.collect_a_little();
        libgc.call_with_alloc_lock(cancel, NULL);
    } else if (libgc.start_incremental_collection) {
        libgc.start_incremental_collection();
    }
    return libgc.get_gc_no() != collections;
}

bool force_collection_as_helper(size_t collections)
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
