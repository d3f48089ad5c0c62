/* Threads that the program suspends, that block, and that fork. Each command returns 1. */
#include "gc_checks.h"

#include <errno.h>
#include <gc/javaxfc.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

#define TEXT "kept"

static atomic_long progress;
static atomic_bool finishing;
static sem_t arrived, allowed;

static void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) < 0)
        continue;
}

static pthread_t start(void *(*run)(void *argument), void *argument)
{
    pthread_t thread;

    sem_init(&arrived, 0, 0);
    sem_init(&allowed, 0, 0);
    require(pthread_create(&thread, NULL, run, argument) == 0, "a thread");
    wait_for(&arrived);
    return thread;
}

static long finish(pthread_t thread)
{
    void *result;

    finishing = true;
    return pthread_join(thread, &result) == 0 && result != NULL;
}

static void *if_whole(char *text)
{
    return strcmp(text, TEXT) == 0 ? text : NULL;
}

static void *allocate_until_finished(void *unused)
{
    char *volatile text = GC_STRDUP(TEXT);

    sem_post(&arrived);
    for (; !finishing; progress++) {
        require(GC_MALLOC(sizeof(TEXT)), "allocating");
        if (progress % 64 == 0)
            sched_yield();
    }
    return unused ? NULL : if_whole(text);
}

/* Gives other threads a chance to run. They must not take it. */
static void require_no_progress(long since)
{
    for (int i = 0; i < 3; i++)
        sched_yield();
    require(progress == since, "the thread standing still");
}

static void await_progress(long since)
{
    while (progress == since)
        sched_yield();
}

static long stopping_the_world(long rounds)
{
    pthread_t thread = start(allocate_until_finished, NULL);

    while (rounds--) {
        GC_stop_world_external();
        long before = progress;
        require_no_progress(before);
        GC_start_world_external();
        await_progress(before);
    }
    return finish(thread);
}

static long suspending_another(long rounds)
{
    pthread_t thread = start(allocate_until_finished, NULL);

    for (long round = 0; round < rounds; round++) {
        /* The second suspension may come before the thread has left the first. */
        GC_suspend_thread(thread);
        GC_resume_thread(thread);
        GC_suspend_thread(thread);
        GC_suspend_thread(thread);
        long before = progress;
        if (round == 0)
            collect_hard();
        require_no_progress(before);
        require(GC_is_thread_suspended(thread), "being suspended");
        GC_resume_thread(thread);
        require(!GC_is_thread_suspended(thread), "being resumed");
        await_progress(before);
    }
    return finish(thread);
}

static void *arrive_and_wait(void *result)
{
    sem_post(&arrived);
    require(sem_wait(&allowed) == 0, "a blocking call not being interrupted");
    return result;
}

static void *stop_in_own_way(void *blocks)
{
    char *volatile text = GC_STRDUP(TEXT);

    if (*(long *)blocks) {
        GC_do_blocking(arrive_and_wait, NULL);
    } else {
        sem_post(&arrived);
        GC_suspend_thread(pthread_self());
    }
    progress++;
    return if_whole(text);
}

/* The thread suspends itself; or else it is suspended while it blocks, and stops afterwards. */
static long suspended_without_a_signal(long blocks)
{
    pthread_t thread = start(stop_in_own_way, &blocks);

    if (blocks)
        GC_suspend_thread(thread);
    while (!GC_is_thread_suspended(thread))
        sched_yield();
    sem_post(&allowed);
    collect_hard();
    require_no_progress(0);
    GC_resume_thread(thread);
    return finish(thread);
}

/* Each level makes an object while active, and then blocks. The innermost blocks every signal too,
 * as Guile's signal thread may. */
static void *active_level(void *depth);

static void *blocking_level(void *depth)
{
    sigset_t all, before;

    if (--*(long *)depth > 0)
        return GC_call_with_gc_active(active_level, depth);
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, &before);
    arrive_and_wait(NULL);
    sigprocmask(SIG_SETMASK, &before, NULL);
    return depth;
}

static void *active_level(void *depth)
{
    char *text = GC_STRDUP(TEXT);

    return GC_do_blocking(blocking_level, depth) && if_whole(text) ? depth : NULL;
}

static void overwrite_garbage(void)
{
    for (int i = 0; i < 1000; i++)
        GC_STRDUP("lost");
}

static long nested_blocking(long depth)
{
    pthread_t thread = start(active_level, &depth);

    collect_hard();
    overwrite_garbage();
    sem_post(&allowed);
    return finish(thread);
}

/* The address is inverted, so that only the blocking call's argument keeps the object alive. */
static uintptr_t hidden_text;

/* The array puts the frames that might save the argument beyond those that a collector scans. */
static void *wait_and_check(void *text)
{
    char distance[KIB];

    (void)text;
    explicit_bzero(distance, sizeof(distance));
    arrive_and_wait(NULL);
    return if_whole((char *)~hidden_text); /* NOLINT(performance-no-int-to-ptr) */
}

static void *make_text(void *unused)
{
    hidden_text = ~(uintptr_t)GC_STRDUP(TEXT);
    sem_post(&arrived);
    return unused;
}

static void *block_with_text(void *unused)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    return unused ? NULL : GC_do_blocking(wait_and_check, (void *)~hidden_text);
}

static long blocking_argument(long unused)
{
    GC_disable();
    pthread_join(start(make_text, NULL), NULL);
    pthread_t thread = start(block_with_text, NULL);
    GC_enable();
    collect_hard();
    overwrite_garbage();
    sem_post(&allowed);
    return finish(thread) + unused;
}

static void *keep_errno(void *unused)
{
    errno = ENOTTY;
    return unused;
}

static void *keep_errno_actively(void *unused)
{
    return GC_call_with_gc_active(keep_errno, unused);
}

static long passing_errno(long unused)
{
    errno = 0;
    GC_do_blocking(keep_errno_actively, NULL);
    require(errno == ENOTTY, "errno of a blocking call");
    errno = 0;
    GC_call_with_alloc_lock(keep_errno, NULL);
    return (errno == ENOTTY) + unused;
}

static void *count_under_lock(void *rounds)
{
    static long count;

    sem_post(&arrived);
    for (long i = 0; i < *(long *)rounds; i++) {
        GC_alloc_lock();
        long before = count;
        if (i % 16 == 0)
            sched_yield();
        count = before + 1;
        GC_alloc_unlock();
    }
    return &count;
}

static long excluding(long rounds)
{
    pthread_t thread = start(count_under_lock, &rounds);
    const long *count = count_under_lock(&rounds);

    return finish(thread) && *count == 2 * rounds;
}

static long child_succeeded(pid_t child)
{
    int status;

    require(child > 0, "forking");
    while (waitpid(child, &status, 0) < 0)
        require(errno == EINTR, "waiting");
    return status == 0;
}

/* A program without threads may do this, since libgc's lock is then not in use. */
static long forking_under_lock(long unused)
{
    GC_alloc_lock();
    pid_t child = fork();
    GC_alloc_unlock();
    collect_hard();
    if (child == 0)
        _exit(0);
    return child_succeeded(child) + unused;
}

/* The child has none of the parent's other threads, and starts and stops one of its own. */
static long forking_beside_suspended(long rounds)
{
    pthread_t thread = start(allocate_until_finished, NULL);

    GC_suspend_thread(thread);
    pid_t child = fork();
    if (child == 0)
        _exit(!suspending_another(rounds));
    GC_resume_thread(thread);
    return finish(thread) && child_succeeded(child);
}

static void *note_id(void *id)
{
    *(atomic_int *)id = gettid();
    return NULL;
}

static long suspending_exited(long unused)
{
    static atomic_int id;
    pthread_t thread;

    require(pthread_create(&thread, NULL, note_id, &id) == 0, "a thread");
    while (!id || tgkill(getpid(), id, 0) == 0)
        sched_yield();
    GC_suspend_thread(thread);
    bool was_suspended = GC_is_thread_suspended(thread);
    GC_resume_thread(thread);
    return unused +
           (was_suspended && !GC_is_thread_suspended(thread) && !pthread_join(thread, NULL));
}

static pthread_key_t farewell_key;

static void unregister_at_exit(void *was_registered)
{
    *(long *)was_registered = GC_thread_is_registered();
    GC_unregister_my_thread();
}

static void *register_until_exit(void *was_registered)
{
    struct GC_stack_base base;

    require(GC_get_stack_base(&base) == GC_SUCCESS && GC_register_my_thread(&base) == GC_SUCCESS,
            "registering");
    pthread_setspecific(farewell_key, was_registered);
    return NULL;
}

/* As in Guile, the thread is not created through libgc, and cleans up in a key's destructor. */
#undef pthread_create
#undef pthread_join
static long exiting(long was_registered)
{
    pthread_t thread;

    GC_allow_register_threads();
    pthread_key_create(&farewell_key, unregister_at_exit);
    require(pthread_create(&thread, NULL, register_until_exit, &was_registered) == 0, "a thread");
    pthread_join(thread, NULL);
    return was_registered;
}

const struct command stopping_commands[] = {
    {"blocking-argument", blocking_argument},
    {"excluding", excluding},
    {"exiting", exiting},
    {"forking-beside-suspended", forking_beside_suspended},
    {"forking-under-lock", forking_under_lock},
    {"nested-blocking", nested_blocking},
    {"passing-errno", passing_errno},
    {"stopping-the-world", stopping_the_world},
    {"suspended-without-a-signal", suspended_without_a_signal},
    {"suspending-another", suspending_another},
    {"suspending-exited", suspending_exited},
    {0},
};
