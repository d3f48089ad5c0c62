/* Signals, cancellation and other threads that interfere with allocation and collection. */
#include "gc_checks.h"

#include <link.h>
#include <malloc.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/time.h>
#include <unistd.h>

static atomic_bool done;

static pthread_t start(void *(*run)(void *))
{
    pthread_t thread;

    require(pthread_create(&thread, NULL, run, NULL) == 0, "starting a thread");
    return thread;
}

static long finish(pthread_t thread)
{
    done = true;
    return pthread_join(thread, NULL) == 0;
}

static void *wait_to_be_cancelled(void *unused)
{
    while (!done)
        pause();
    return unused;
}

static long cancelling(long count)
{
    for (long i = 0; i < count; i++) {
        pthread_t thread = start(wait_to_be_cancelled);

        usleep(200);
        GC_gcollect();
        pthread_cancel(thread);
        GC_gcollect();
        pthread_join(thread, NULL);
    }
    return 1;
}

static void *collect_often(void *unused)
{
    while (!done) {
        GC_disable();
        GC_enable();
        GC_gcollect();
    }
    return unused;
}

static long disabling(long count)
{
    pthread_t thread = start(collect_often);

    for (long i = 0; i < count; i++) {
        GC_disable();
        GC_word before = GC_get_gc_no();
        usleep(100);
        require(GC_get_gc_no() == before, "no collection while that is disabled");
        GC_enable();
        usleep(100);
    }
    return finish(thread) && !GC_is_disabled();
}

static sigjmp_buf restart;

static void jump_out(int number)
{
    (void)number;
    siglongjmp(restart, 1);
}

/* A signal handler jumps out of GC_malloc, as w3m's does on Ctrl-C. */
static long jumping(long count)
{
    static volatile long jumps;
    struct sigaction action = {.sa_handler = jump_out};

    sigaction(SIGALRM, &action, NULL);
    sigsetjmp(restart, 1);
    if (jumps++ < count) {
        setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 300}, NULL);
        while (GC_MALLOC(100000))
            continue;
    }
    collect_hard();
    return 1;
}

static int use_malloc(struct dl_phdr_info *object, size_t size, void *unused)
{
    void *volatile memory = malloc(5000);

    (void)object, (void)size, (void)unused;
    free(memory);
    return 0;
}

static void *use_malloc_often(void *unused)
{
    while (!done)
        use_malloc(NULL, 0, NULL);
    return unused;
}

static void *walk_often(void *unused)
{
    while (!done)
        dl_iterate_phdr(use_malloc, NULL);
    return unused;
}

static void *walk_while_blocking(void *unused)
{
    return GC_do_blocking(walk_often, unused);
}

/* One thread may be suspended inside malloc. A blocking thread, which keeps running, may then wait
 * for malloc while it holds the loader's lock. The collector must not need that lock afterwards. */
static long loading(long count)
{
    mallopt(M_ARENA_MAX, 1);
    pthread_t first = start(use_malloc_often), second = start(walk_while_blocking);

    for (long i = 0; i < count; i++)
        GC_gcollect();
    return finish(first) && finish(second);
}

static _Atomic(void *) passed[64];

static void *free_what_is_passed(void *unused)
{
    for (size_t i = 0; !done; i++)
        GC_FREE(atomic_exchange(&passed[i % COUNT_OF(passed)], NULL));
    return unused;
}

/* One thread allocates and another frees. With collection disabled, only reuse bounds the heap. */
static long passing(long mib)
{
    pthread_t thread = start(free_what_is_passed);

    GC_disable();
    for (size_t i = 0; i < (size_t)mib * 128; i++) {
        while (passed[i % COUNT_OF(passed)])
            usleep(1);
        passed[i % COUNT_OF(passed)] = GC_MALLOC(8000);
    }
    GC_enable();
    return finish(thread) && GC_get_heap_size() < (size_t)mib * MIB / 2;
}

/* Freeing this much makes a threaded program share its freed cells. A collection then takes them
 * back, so none may be handed out both from the shared list and from its frame. The cells are
 * pointer-free, since marking would follow a list of others and so hide the fault. */
static long sharing(long unused)
{
    static void *objects[2 * MIB / 256];

    GC_allow_register_threads();
    GC_disable();
    for (size_t i = 0; i < COUNT_OF(objects); i++)
        objects[i] = GC_MALLOC_ATOMIC(250);
    for (size_t i = 0; i < COUNT_OF(objects); i++) {
        GC_FREE(objects[i]);
        objects[i] = NULL;
    }
    GC_enable();
    GC_gcollect();
    for (size_t i = 0; i < COUNT_OF(objects); i++)
        *(size_t *)(objects[i] = GC_MALLOC_ATOMIC(250)) = i;
    collect_hard();
    for (size_t i = 0; i < COUNT_OF(objects); i++)
        require(*(size_t *)objects[i] == i, "giving each object a cell of its own");
    return 1 + unused;
}

/* GC_realloc must seldom move a large object that grows in small steps. */
static long growing(long unused)
{
    char *object = GC_MALLOC(20000);
    long moves = unused;

    for (size_t bytes = 20000; bytes < 200000; bytes += 8) {
        uintptr_t before = (uintptr_t)object;

        moves += (uintptr_t)(object = GC_REALLOC(object, bytes)) != before;
    }
    return moves < 100;
}

/* Claiming one frame for each of many size classes must not count as filling the nursery. */
static long many_sizes(long unused)
{
    for (size_t i = 0; i < 20000; i++)
        require(GC_MALLOC(i % 40 * 16), "allocating");
    return (GC_get_gc_no() < 100) + unused;
}

const struct command hazard_commands[] = {
    {"cancelling", cancelling}, {"disabling", disabling},   {"jumping", jumping},
    {"loading", loading},       {"passing", passing},       {"growing", growing},
    {"sharing", sharing},       {"many-sizes", many_sizes}, {0},
};
