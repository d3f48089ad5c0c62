/* libgc's functions that register threads, and its wrappers around pthreads. */
#include "adapters/libgc-abi/threads.h"

#include "adapters/libgc-abi/exports/export.h"
#include "adapters/libgc-abi/fork.h"
#include "adapters/libgc-abi/roots.h"
#include "adapters/libgc-abi/stacks.h"

#include <semaphore.h>
#include <string.h>

EXPORT void GC_allow_register_threads(void)
{
    FORWARD_UNLESS_REPLACING(allow_register_threads);
    abi_threads_enable();
}

/* This only permits marker threads. Each collection starts those that it needs. */
EXPORT void GC_start_mark_threads(void)
{
    FORWARD_UNLESS_REPLACING(start_mark_threads);
    abi_threads_enable();
}

/* As in libgc, these two have no effect once the collector has started. */
EXPORT void GC_set_suspend_signal(int number)
{
    FORWARD_UNTIL_REPLACING(set_suspend_signal, number);
}

EXPORT void GC_set_thr_restart_signal(int number)
{
    FORWARD_UNTIL_REPLACING(set_thr_restart_signal, number);
}

EXPORT int GC_register_my_thread(const struct libgc_stack_base *base)
{
    FORWARD_UNLESS(abi_is_replacing(), abi_unimplemented, register_my_thread, base);
    if (GC_thread_is_registered())
        return ABI_DUPLICATE;
    /* The thread may be attached already, as an unregistered one. */
    abi_thread_detach();
    if (!abi_thread_attach(false))
        return ABI_NO_MEMORY;
    *abi_self.thread->bottom = base->memory;
    return ABI_SUCCESS;
}

EXPORT int GC_unregister_my_thread(void)
{
    FORWARD_UNLESS_REPLACING(unregister_my_thread);
    abi_thread_detach();
    return ABI_SUCCESS;
}

EXPORT int GC_thread_is_registered(void)
{
    FORWARD_UNTIL_REPLACING(thread_is_registered);
    return abi_self.thread && !abi_self.thread->unregistered;
}

/* Returns a handle for GC_set_stackbottom. */
EXPORT void *GC_get_my_stackbottom(struct libgc_stack_base *base)
{
    FORWARD_UNLESS_REPLACING(get_my_stackbottom, base);
    if (!abi_thread_ensure_attached())
        return NULL;
    ABI_LOCKED;

    /* The caller's structure may have no second member. */
    memcpy(&base->memory, abi_self.thread->bottom, sizeof(base->memory));
    return abi_self.thread;
}

/* The caller holds the lock. A null handle stands for the calling thread. */
EXPORT void GC_set_stackbottom(void *handle, const struct libgc_stack_base *base)
{
    FORWARD_UNTIL_REPLACING(set_stackbottom, handle, base);
    struct abi_thread *thread = handle ? handle : abi_self.thread;

    if (thread)
        *thread->bottom = base->memory;
}

/* As in libgc, the first two arguments have no effect. */
EXPORT void GC_register_altstack(void *stack, size_t bytes, void *signal_stack,
                                 size_t signal_stack_bytes)
{
    if (abi_mode != ABI_FORWARDING)
        abi_stacks_set_signal_stack(signal_stack, signal_stack ? signal_stack_bytes : 0);
    FORWARD_UNTIL_REPLACING(register_altstack, stack, bytes, signal_stack, signal_stack_bytes);
}

/* Keeps the calling thread's result alive until the thread is joined, and returns it. */
static void *keep_result(void *value)
{
    pthread_attr_t attributes;
    int state = PTHREAD_CREATE_JOINABLE;

    if (pthread_getattr_np(pthread_self(), &attributes) == 0) {
        pthread_attr_getdetachstate(&attributes, &state);
        pthread_attr_destroy(&attributes);
    }
    if (state == PTHREAD_CREATE_JOINABLE)
        abi_roots_set_result(pthread_self(), value);
    return value;
}

struct launch {
    abi_function *run;
    void *argument;
    sem_t attached;
};

static void *run_thread(void *argument)
{
    struct launch *launch = argument;

    abi_thread_attach(false);
    abi_function *run = launch->run;
    argument = launch->argument;
    sem_post(&launch->attached);
    return keep_result(run(argument));
}

/* This waits until the new thread is attached. Until then only our stack keeps `argument` alive. */
EXPORT int GC_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, abi_function *run,
                             void *argument)
{
    FORWARD_UNLESS(abi_is_replacing(), pthread_create, pthread_create, thread, attributes, run,
                   argument);
    struct launch launch = {run, argument};
    int cancel_state;

    abi_threads_enable();
    sem_init(&launch.attached, 0, 0);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    int error = pthread_create(thread, attributes, run_thread, &launch);
    while (!error && sem_wait(&launch.attached) < 0)
        continue;
    pthread_setcancelstate(cancel_state, NULL);
    sem_destroy(&launch.attached);
    return error;
}

EXPORT int GC_pthread_join(pthread_t thread, void **result)
{
    FORWARD_UNLESS(abi_is_replacing(), pthread_join, pthread_join, thread, result);
    void *value = NULL;
    int error = pthread_join(thread, &value);

    if (error)
        return error;
    if (result)
        *result = value;
    abi_roots_drop_result(thread);
    return 0;
}

EXPORT int GC_pthread_detach(pthread_t thread)
{
    FORWARD_UNLESS(abi_is_replacing(), pthread_detach, pthread_detach, thread);
    abi_roots_drop_result(thread);
    return pthread_detach(thread);
}

EXPORT int GC_pthread_cancel(pthread_t thread)
{
    FORWARD_UNLESS(abi_is_replacing(), pthread_cancel, pthread_cancel, thread);
    return pthread_cancel(thread);
}

EXPORT void GC_pthread_exit(void *result)
{
    FORWARD_UNLESS(abi_is_replacing(), pthread_exit, pthread_exit, result);
    pthread_exit(keep_result(result));
}

/* Calls a function with the thread blocking, or not, and then restores its state. */
static void *call_as(bool blocking, abi_function *function, void *argument)
{
    if (!abi_self.thread || blocking == (abi_self.mutator->blocking > 0))
        return function(argument);
    /* Our frame is the innermost that a collection is sure to scan, so the caller's registers, the
     * argument and then the result are all kept in it. */
    void *volatile value = argument;
    __builtin_unwind_init();
    abi_thread_set_blocking(blocking);
    value = function(value);
    if (abi_self.thread)
        abi_thread_set_blocking(!blocking);
    return value;
}

EXPORT void *GC_do_blocking(abi_function *function, void *argument)
{
    FORWARD_UNLESS(abi_is_replacing(), abi_just_call, do_blocking, function, argument);
    return call_as(true, function, argument);
}

EXPORT void *GC_call_with_gc_active(abi_function *function, void *argument)
{
    FORWARD_UNLESS(abi_is_replacing(), abi_just_call, call_with_gc_active, function, argument);
    abi_stacks_cover(__builtin_frame_address(0));
    /* A tail call would put the function's frame beyond the bottom. */
    void *volatile result = call_as(false, function, argument);
    return result;
}

static void *hold(void *id)
{
    ABI_LOCKED;
    struct abi_thread *thread = abi_suspend_find(*(pthread_t *)id);
    bool *exited_flag = abi_roots_suspension_of_exited(*(pthread_t *)id);

    if (thread)
        abi_suspend_hold(thread);
    else if (exited_flag)
        *exited_flag = true;
    return NULL;
}

EXPORT void GC_suspend_thread(pthread_t id)
{
    FORWARD_UNLESS_REPLACING(suspend_thread, id);
    if (pthread_equal(id, pthread_self()))
        call_as(true, hold, &id);
    else
        hold(&id);
}

EXPORT void GC_resume_thread(pthread_t id)
{
    FORWARD_UNLESS_REPLACING(resume_thread, id);
    ABI_LOCKED;
    struct abi_thread *thread = abi_suspend_find(id);
    bool *exited_flag = abi_roots_suspension_of_exited(id);

    if (thread)
        abi_suspend_release(thread);
    if (exited_flag)
        *exited_flag = false;
}

EXPORT int GC_is_thread_suspended(pthread_t id)
{
    FORWARD_UNTIL_REPLACING(is_thread_suspended, id);
    ABI_LOCKED;
    const struct abi_thread *thread = abi_suspend_find(id);
    const bool *exited_flag = abi_roots_suspension_of_exited(id);

    return thread ? abi_suspend_is_held(thread) : exited_flag && *exited_flag;
}

/* The lock stays held until GC_start_world_external. */
EXPORT void GC_stop_world_external(void)
{
    FORWARD_UNLESS_REPLACING(stop_world_external);
    abi_lock_enter();
    abi_suspend_others();
}

EXPORT void GC_start_world_external(void)
{
    FORWARD_UNLESS_REPLACING(start_world_external);
    abi_resume_others();
    abi_lock_leave();
}

/* Our own fork handlers always run, whatever GC_set_handle_fork has said. These three do their work
 * for a fork that bypasses them, such as _Fork. */
EXPORT void GC_atfork_prepare(void)
{
    FORWARD_UNLESS_REPLACING(atfork_prepare);
    abi_fork_announce();
}

EXPORT void GC_atfork_parent(void)
{
    FORWARD_UNLESS_REPLACING(atfork_parent);
    abi_lock_leave();
}

EXPORT void GC_atfork_child(void)
{
    FORWARD_UNLESS_REPLACING(atfork_child);
    abi_fork_announce_child();
}
