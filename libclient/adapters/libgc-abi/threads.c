/* Which threads the collector knows, and libgc's wrappers around pthreads. */
#include "adapters/libgc-abi/abi.h"

#include "adapters/libgc-abi/records.h"
#include "adapters/libgc/idle.h"

#include <errno.h>
#include <semaphore.h>
#include <stdlib.h>

#define DUPLICATE 1
#define NO_MEMORY 2

/* What a thread has returned is a root until it is joined. */
struct result {
    struct record record; /* by thread */
    void *value;
};

static pthread_key_t farewell;
static struct records results;

void abi_set_pace(void)
{
    bool quick = !abi_self.member->stray && !abi_self.mutator->blocking && !abi.heap->debug.stress;

    /* libgc adds a byte, so that a pointer just past an object keeps it. */
    abi_self.padding = abi.libgc.get_all_interior_pointers() ? 16 : 15;
    abi_self.quick_bytes = quick ? GCA_SMALL_MAX : 0;
}

static void unregister(void *unused)
{
    struct abi_member *member = abi_self.member;

    (void)unused;
    if (!member)
        return;
    ABI_CALL;
    LIST_REMOVE(member, link);
    abi_self = (struct abi_thread){.lock_depth = abi_self.lock_depth};
    abi.heap->world.running -= !member->mutator->blocking;
    gca_world_remove(member->mutator);
    free(member);
}

bool abi_register(bool stray)
{
    struct abi_member *member = calloc(1, sizeof(*member));
    struct gca_thread *thread;

    if (!member || pthread_setspecific(farewell, &farewell) || gca_attach(abi.heap, &thread) < 0) {
        free(member);
        return false;
    }
    ABI_CALL;
    abi_self.mutator = member->mutator = gca_mutator_of(thread);
    abi_self.bins = gca_allocator_of(member->mutator)->bins;
    abi_self.classes = &abi.gc->classes;
    abi_self.member = member;
    member->stray = stray;
    abi_halt_add(member);
    abi_set_pace();
    return true;
}

/* The heap's own handlers, which run inside these, hold its lock; and older ones inside those. */
static void before_fork(void)
{
    abi_self.lock_depth++;
}

static void in_parent(void)
{
    abi_self.lock_depth--;
}

static void in_child(void)
{
    abi_self.lock_depth--;
    abi_halt_forget_others();
}

void abi_threads_open(void)
{
    pthread_key_create(&farewell, unregister);
    pthread_atfork(before_fork, in_parent, in_child);
}

static void note_threads(void)
{
    abi.has_threads = true;
    idle_allow();
}

void GC_allow_register_threads(void)
{
    OR_LIBGC(allow_register_threads);
    note_threads();
}

/* The thread's whole stack is scanned, wherever the program says that it begins. */
int GC_register_my_thread(const struct libgc_stack_base *base)
{
    OR_LIBGC(register_my_thread, base);
    if (GC_thread_is_registered())
        return DUPLICATE;
    unregister(NULL);
    return abi_register(false) ? 0 : NO_MEMORY;
}

int GC_unregister_my_thread(void)
{
    OR_LIBGC(unregister_my_thread);
    unregister(NULL);
    return 0;
}

int GC_thread_is_registered(void)
{
    OR_LIBGC(thread_is_registered);
    return abi_self.member && !abi_self.member->stray;
}

static void *key_of(pthread_t thread)
{
    return (void *)thread; /* NOLINT(performance-no-int-to-ptr) */
}

void abi_mark_results(struct gca_marker *marker)
{
    struct record *record;

    LIST_FOREACH(record, &results.fresh, link)
        gca_mark_pointer(marker, ((struct result *)(void *)record)->value);
}

/* One left by a detached thread goes when its identifier is next used. */
static void *keep_result(pthread_t thread, void *value)
{
    ABI_CALL;
    struct record *record = records_find(&results, key_of(thread));

    if (record)
        records_remove(&results, record);
    free(record);
    if (gca_cell_at(abi.gc, value).block &&
        (record = records_renew(&results, key_of(thread), sizeof(struct result))))
        ((struct result *)(void *)record)->value = value;
    return value;
}

struct launch {
    abi_function *run;
    void *argument;
    sem_t registered;
};

static void *run_thread(void *argument)
{
    struct launch *launch = argument;

    abi_register(false);
    abi_function *run = launch->run;
    argument = launch->argument;
    sem_post(&launch->registered);
    return keep_result(pthread_self(), run(argument));
}

/* The argument stays on this thread's stack until the new one can be halted. */
int GC_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, abi_function *run,
                      void *argument)
{
    OR_LIBGC(pthread_create, thread, attributes, run, argument);
    struct launch launch = {run, argument};
    int cancel_state;

    note_threads();
    sem_init(&launch.registered, 0, 0);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    int error = pthread_create(thread, attributes, run_thread, &launch);
    while (!error && sem_wait(&launch.registered) < 0)
        continue;
    pthread_setcancelstate(cancel_state, NULL);
    sem_destroy(&launch.registered);
    return error;
}

/* The identifier may be another thread's as soon as it is joined. */
int GC_pthread_join(pthread_t thread, void **result)
{
    OR_LIBGC(pthread_join, thread, result);
    void *value = NULL;
    int error = pthread_join(thread, &value);

    if (error)
        return error;
    if (result)
        *result = value;
    ABI_CALL;
    struct record *record = records_find(&results, key_of(thread));
    if (record && ((struct result *)(void *)record)->value == value) {
        records_remove(&results, record);
        free(record);
    }
    return 0;
}

int GC_pthread_detach(pthread_t thread)
{
    OR_LIBGC(pthread_detach, thread);
    keep_result(thread, NULL);
    return pthread_detach(thread);
}

int GC_pthread_cancel(pthread_t thread)
{
    OR_LIBGC(pthread_cancel, thread);
    return pthread_cancel(thread);
}

void GC_pthread_exit(void *result)
{
    OR_LIBGC(pthread_exit, result);
    pthread_exit(keep_result(pthread_self(), result));
}

/* A thread that is blocking gets no signal, so its waits are not cut short. */
static void set_blocking(bool blocking)
{
    if (blocking)
        gca_blocking_begin(&abi_self.mutator->thread);
    else
        gca_blocking_end(&abi_self.mutator->thread);
    abi_set_pace();
}

static void *call_as(bool blocking, abi_function *function, void *argument)
{
    if (!abi_self.member || blocking == (abi_self.mutator->blocking > 0))
        return function(argument);
    __builtin_unwind_init();
    set_blocking(blocking);
    void *volatile result = function(argument);
    if (abi_self.member)
        set_blocking(!blocking);
    return result;
}

void *GC_do_blocking(abi_function *function, void *argument)
{
    OR_LIBGC(do_blocking, function, argument);
    return call_as(true, function, argument);
}

void *GC_call_with_gc_active(abi_function *function, void *argument)
{
    OR_LIBGC(call_with_gc_active, function, argument);
    return call_as(false, function, argument);
}

/* The heap sees to every fork by itself. */
void GC_atfork_prepare(void)
{
    OR_LIBGC(atfork_prepare);
}

void GC_atfork_parent(void)
{
    OR_LIBGC(atfork_parent);
}

void GC_atfork_child(void)
{
    OR_LIBGC(atfork_child);
}
