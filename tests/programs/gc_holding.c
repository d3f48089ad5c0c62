/* Each command makes one object, leaves its only pointer in one kind of place, and collects. */
#include "gc_checks.h"

#include <dlfcn.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <ucontext.h>
#include <unistd.h>

#define BYTES 200
#define FILL 0x5a

/* The object's address, inverted so that neither variable keeps it alive. */
static uintptr_t hidden, link_to_it;
static atomic_int stage, returning_thread;

enum {
    HOLDING = 1,
    COLLECTED
};

NOINLINE static void *make_on_this_thread(void *bytes)
{
    void *object = memset(GC_MALLOC((size_t)bytes), FILL, BYTES);

    link_to_it = hidden = ~(uintptr_t)object;
    require(GC_general_register_disappearing_link((void **)&link_to_it, object) <= GC_DUPLICATE,
            "registering a link");
    return NULL;
}

/* Makes the object on a thread that then exits, so that no copy of its address is left. */
static void make(uintptr_t bytes)
{
    pthread_t thread;

    stage = 0;
    start_counting_partial_collections();
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    require(pthread_create(&thread, NULL, make_on_this_thread, (void *)bytes) == 0, "a thread");
    pthread_join(thread, NULL);
}

NOINLINE static void put(void *volatile *place, size_t offset)
{
    *place = (char *)~hidden + offset; /* NOLINT(performance-no-int-to-ptr) */
}

NOINLINE static long is_alive(void)
{
    const char *object = (const char *)~hidden; /* NOLINT(performance-no-int-to-ptr) */

    for (size_t i = 0; link_to_it && i < BYTES; i++)
        require(object[i] == FILL, "finding the object whole");
    return link_to_it != 0;
}

static long held_at(void *volatile *place, size_t bytes, size_t offset)
{
    make(bytes);
    put(place, offset);
    collect_hard();
    *place = NULL;
    return is_alive();
}

static long by_malloc(long unused)
{
    void **place = malloc(sizeof(*place));

    require(place, "malloc");
    long alive = held_at(place, BYTES, 0);
    free(place);
    return alive + unused;
}

static long by_stack(long offset)
{
    void *volatile place;

    return held_at(&place, max_u64(BYTES, (size_t)offset), (size_t)offset);
}

static long by_static(long offset)
{
    static void *volatile place;

    return held_at(&place, max_u64(BYTES, (size_t)offset + 100), (size_t)offset);
}

static long by_thread_local(long unused)
{
    static _Thread_local void *volatile place;

    return held_at(&place, BYTES, 0) + unused;
}

/* The holder is old by the time of the store, so a partial collection must find its card. */
static long by_old_object(long offset)
{
    void **holder = GC_MALLOC(MIB);

    collect_hard();
    collect_hard();
    long alive = held_at(&holder[1000], max_u64(BYTES, (size_t)offset + 100), (size_t)offset);
    GC_reachable_here(holder);
    return alive;
}

static long by_uncollectable(long unused)
{
    void **volatile *outside = malloc(sizeof(*outside));

    require(outside, "malloc");
    *outside = GC_MALLOC_UNCOLLECTABLE(64);
    collect_hard();
    long alive = held_at(*outside + 3, BYTES, 0);
    GC_FREE(*outside);
    free((void *)(uintptr_t)outside); /* NOLINT(performance-no-int-to-ptr) */
    return alive + unused;
}

static long by_atomic(long unused)
{
    return held_at(GC_MALLOC_ATOMIC(64), BYTES, 0) + unused;
}

static long by_added_roots(long removed)
{
    void **range = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    GC_add_roots(range, range + 100);
    if (removed)
        GC_remove_roots(range, range + 100);
    return held_at(range + 99, BYTES, 0);
}

/* The variable LATE_LIBRARY names a library with a static and a thread-local variable. */
static void *volatile *late_place(long thread_local)
{
    const char *path = getenv("LATE_LIBRARY");
    void *library = path ? dlopen(path, RTLD_NOW) : NULL;
    void *symbol = library ? dlsym(library, "place") : NULL;
    void *volatile *(*place)(long);

    require(symbol, "opening LATE_LIBRARY");
    memcpy(&place, &symbol, sizeof(place));
    return place(thread_local);
}

static long by_late_library(long thread_local)
{
    collect_hard();
    return held_at(late_place(thread_local), BYTES, 0);
}

/* The loop keeps the address in a register that no call would save, and nowhere else. */
static void *hold_in_scratch_register(void *unused)
{
#if defined(__x86_64__)
    __asm__ volatile("movq %1, %%r10; notq %%r10; movl $1, %0\n"
                     "1: pause; cmpl $2, %0; jne 1b; xorl %%r10d, %%r10d"
                     : "+m"(stage)
                     : "m"(hidden)
                     : "r10", "cc");
#else
    uintptr_t held = ~hidden;

    __asm__ volatile("" : "+r"(held));
    for (stage = HOLDING; stage != COLLECTED;)
        __asm__ volatile("" : "+r"(held));
#endif
    return unused;
}

static void *wait_for_collection(void *unused)
{
    for (stage = HOLDING; stage != COLLECTED;)
        usleep(1000);
    return unused;
}

static void *hold_on_stack(void *blocking)
{
    void *volatile place;

    put(&place, 0);
    return blocking ? GC_do_blocking(wait_for_collection, NULL) : wait_for_collection(NULL);
}

static void *hold_while_blocking(void *unused)
{
    return hold_on_stack(&unused);
}

/* The C library allocates a late library's thread-local data apart from the thread's stack. */
static void *hold_in_late_thread_local(void *unused)
{
    put(late_place(1), 0);
    churn();
    return wait_for_collection(unused);
}

static void *hold_after_allocating(void *unused)
{
    void *volatile place;

    put(&place, 0);
    require(GC_MALLOC(8), "allocating");
    return wait_for_collection(unused);
}

static void *return_it(void *unused)
{
    void *volatile place = unused;

    put(&place, 0);
    returning_thread = gettid();
    stage = HOLDING;
    return place;
}

#undef pthread_create

static long by_thread(long holder)
{
    static void *(*const holders[])(void *) = {
        hold_in_scratch_register,  hold_on_stack, hold_while_blocking,
        hold_in_late_thread_local, return_it,     hold_after_allocating};
    bool registered = holders[holder] != hold_after_allocating;
    pthread_t thread;

    make(BYTES);
    require((registered ? GC_pthread_create : pthread_create)(&thread, NULL, holders[holder],
                                                              NULL) == 0,
            "starting a thread");
    while (stage != HOLDING)
        usleep(1000);
    while (returning_thread && tgkill(getpid(), returning_thread, 0) == 0)
        usleep(1000);
    collect_hard();
    stage = COLLECTED;
    pthread_join(thread, NULL);
    return is_alive();
}

static long by_register(long unused)
{
    make(BYTES);
#if defined(__x86_64__)
    register uintptr_t held __asm__("r14") = ~hidden;
#else
    uintptr_t held = ~hidden;
#endif
    __asm__ volatile("" : "+r"(held));
    collect_hard();
    __asm__ volatile("" : "+r"(held));
    return is_alive() + unused;
}

/* NOLINTNEXTLINE(misc-no-recursion) */
NOINLINE static long descend(long mib)
{
    void *volatile frame[MIB / sizeof(void *)];

    frame[0] = NULL;
    if (mib == 20) {
        make(BYTES);
        put(&frame[0], 0);
    }
    if (mib == 0)
        collect_hard();
    return (mib ? descend(mib - 1) : is_alive()) + (frame[0] == &hidden);
}

/* The pointer lies in the middle of a stack that has grown past its initial limit. */
static long by_deep_stack(long unused)
{
    struct rlimit limit;

    getrlimit(RLIMIT_STACK, &limit);
    limit.rlim_cur = max_u64(limit.rlim_cur, 64 * MIB);
    require(setrlimit(RLIMIT_STACK, &limit) == 0, "raising the stack's limit");
    return descend(40) + unused;
}

static void hold_in_coroutine(void)
{
    by_stack(0);
}

/* The collection runs on a coroutine's stack. The pointer is there, or on the thread's own. */
static long by_coroutine(long on_real_stack)
{
    static ucontext_t caller, callee;
    void *volatile place = NULL;

    getcontext(&callee);
    callee.uc_stack.ss_size = MIB;
    callee.uc_stack.ss_sp =
        mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    callee.uc_link = &caller;
    makecontext(&callee, on_real_stack ? collect_hard : hold_in_coroutine, 0);
    if (on_real_stack) {
        make(BYTES);
        put(&place, 0);
    }
    require(swapcontext(&caller, &callee) == 0, "swapcontext");
    return is_alive();
}

const struct command holding_commands[] = {
    {"malloc", by_malloc},
    {"stack", by_stack},
    {"static", by_static},
    {"thread-local", by_thread_local},
    {"old-object", by_old_object},
    {"uncollectable", by_uncollectable},
    {"atomic", by_atomic},
    {"added-roots", by_added_roots},
    {"late-library", by_late_library},
    {"thread", by_thread},
    {"register", by_register},
    {"deep-stack", by_deep_stack},
    {"coroutine", by_coroutine},
    {"partial-collections", partial_collections},
    {0},
};
