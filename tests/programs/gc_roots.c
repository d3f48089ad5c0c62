/* Programs that tell libgc where their roots and stacks are. Most commands return 1 if an object
 * survives. */
#include "gc_checks.h"

#include <dlfcn.h>
#include <gc/gc_mark.h>
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

/* libgc exports this, though its installed headers do not declare it. */
extern GC_push_other_roots_proc GC_push_other_roots;

#define BYTES 200
#define FILL 0x5a
#define STACK_BYTES (256 * KIB)
/* Farther than the innermost frames, which a collector may scan whatever the bottom is. */
#define FAR_WORDS 512L

/* The object's address, inverted so that neither variable keeps it alive. */
static uintptr_t hidden, link_to_it;

static void *make_on_this_thread(void *unused)
{
    void *object = memset(GC_MALLOC(BYTES), FILL, BYTES);

    link_to_it = hidden = ~(uintptr_t)object;
    require(GC_general_register_disappearing_link((void **)&link_to_it, object) <= GC_DUPLICATE,
            "registering a link");
    return unused;
}

/* Makes the object on a thread that then exits, so that `place` has the only copy of its address.
 */
NOINLINE static void make_at(void *volatile *place)
{
    pthread_t thread;

    GC_disable();
    require(pthread_create(&thread, NULL, make_on_this_thread, NULL) == 0, "a thread");
    pthread_join(thread, NULL);
    *place = (void *)~hidden; /* NOLINT(performance-no-int-to-ptr) */
    GC_enable();
}

NOINLINE static long is_alive(void)
{
    const char *object = (const char *)~hidden; /* NOLINT(performance-no-int-to-ptr) */

    for (size_t i = 0; link_to_it && i < BYTES; i++)
        require(object[i] == FILL, "finding the object whole");
    return link_to_it != 0;
}

static long survives_at(void *volatile *place)
{
    start_counting_partial_collections();
    make_at(place);
    collect_hard();
    return is_alive();
}

static GC_push_other_roots_proc read_before_init, previous;
static void **outside;
static long push_kind;

__attribute__((constructor)) static void read_the_variable(void)
{
    read_before_init = GC_push_other_roots;
}

static void push_outside(void)
{
    if (push_kind == 0)
        GC_push_all(outside, outside + 1);
    else if (push_kind == 1)
        GC_push_all_eager(outside, outside + 1);
    else if (push_kind == 2)
        GC_push_conditional(outside, outside + 1, 1);
    else
        GC_push_all(outside, outside);
    previous();
}

/* As ECL does, this turns off the static roots and writes the variable. */
static long pushed(long kind)
{
    void *volatile on_stack = GC_STRDUP("on the stack");

    outside = calloc(1, sizeof(*outside));
    push_kind = kind;
    previous = read_before_init;
    require(previous == GC_get_push_other_roots(), "the default procedure staying the same");
    GC_push_other_roots = push_outside;
    long result = survives_at(outside);
    GC_set_no_dls(1);
    GC_clear_roots();
    collect_hard();
    require(strcmp(on_stack, "on the stack") == 0 && is_alive() == result, "keeping the stack");
    return result;
}

static void *volatile statics[3];

static int reject_ours(const char *name, void *start, size_t bytes)
{
    require(name != NULL, "naming an object");
    return (uintptr_t)statics - (uintptr_t)start >= bytes;
}

static void exclude(void *volatile *word)
{
    uintptr_t address = (uintptr_t)word;

    /* The range is widened to whole words. NOLINTNEXTLINE(performance-no-int-to-ptr) */
    GC_exclude_static_roots((void *)(address + 1), (void *)(address + 2));
}

static long beside_exclusions(long index)
{
    exclude(&statics[2]);
    exclude(&statics[0]);
    return survives_at(&statics[index]);
}

static long after_clearing_exclusions(long unused)
{
    exclude(&statics[0]);
    GC_clear_exclusion_table();
    /* libgc's table may not be empty at a collection. */
    exclude(&statics[1]);
    return survives_at(&statics[0]) + unused;
}

static long excluded_from_added(long index)
{
    outside = calloc(2, sizeof(*outside));
    GC_add_roots(outside, outside + 2);
    exclude(outside);
    require(!GC_is_tmp_root(outside) && GC_is_tmp_root(&outside), "telling temporary roots");
    return survives_at(&outside[index]);
}

static long filtered(long unused)
{
    GC_register_has_static_roots_callback(reject_ours);
    return survives_at(&statics[0]) + unused;
}

/* A stack with an unreadable page below it, and `spare_bytes` of the same mapping above it. */
static char *map_stack(size_t spare_bytes)
{
    size_t guard = (size_t)getpagesize();
    char *area = mmap(NULL, guard + STACK_BYTES + spare_bytes, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    require(area != MAP_FAILED && mprotect(area, guard, PROT_NONE) == 0, "mapping a stack");
    return area + guard;
}

static void prepare_context(ucontext_t *context, char *stack, size_t bytes, void (*run)(void),
                            ucontext_t *next)
{
    getcontext(context);
    context->uc_stack = (stack_t){.ss_sp = stack, .ss_size = bytes};
    context->uc_link = next;
    makecontext(context, run, 0);
}

static void *set_bottom_locked(void *bottom)
{
    GC_set_stackbottom(NULL, &(struct GC_stack_base){bottom});
    return NULL;
}

static void *volatile *tested_place;
static long tested_result;

static void test_place(void)
{
    tested_result = survives_at(tested_place);
}

/* The object is in the word at `index` from the stated bottom. The stack is 20 MiB deep, which is
 * more than a collector would scan on a guess. */
static long near_bottom(long index)
{
    const size_t depth = 20 * MIB;
    char *stack = map_stack(depth + KIB), *bottom = stack + STACK_BYTES + depth;
    ucontext_t *contexts = calloc(2, sizeof(*contexts));
    struct GC_stack_base own, stated;

    tested_place = (void **)(void *)bottom + index;
    prepare_context(&contexts[1], stack, STACK_BYTES, test_place, &contexts[0]);
    require(GC_get_my_stackbottom(&own) && own.mem_base == GC_stackbottom, "the first bottom");
    GC_call_with_alloc_lock(set_bottom_locked, bottom);
    GC_get_my_stackbottom(&stated);
    require(stated.mem_base == bottom && GC_stackbottom == bottom, "reading the bottom back");
    swapcontext(&contexts[0], &contexts[1]);
    GC_call_with_alloc_lock(set_bottom_locked, own.mem_base);
    free(contexts);
    return tested_result;
}

NOINLINE static void register_deeper(void)
{
    volatile char distance[2 * sizeof(void *[FAR_WORDS])];
    struct GC_stack_base base = {&base};

    distance[0] = 0;
    require(GC_register_my_thread(&base) == GC_SUCCESS + distance[0], "registering");
}

static void *test_own_frame(void *unused)
{
    void *volatile place;

    tested_place = &place;
    test_place();
    tested_place = NULL;
    return unused;
}

static void *register_and_test(void *way)
{
    void *volatile words[3 * FAR_WORDS] = {0};
    uintptr_t middle = (uintptr_t)&words[FAR_WORDS];

    if (*(long *)way == 2) {
        /* As Guile does, come back from a frame beyond the registered base. */
        register_deeper();
        GC_call_with_gc_active(test_own_frame, NULL);
    } else {
        /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
        GC_register_my_thread(&(struct GC_stack_base){(void *)middle});
        tested_place = &words[FAR_WORDS - 1 + *(long *)way];
        test_place();
    }
    tested_place = NULL;
    GC_unregister_my_thread();
    return NULL;
}

#undef pthread_create
#undef pthread_join

static long registered_base(long way)
{
    pthread_t thread;

    GC_allow_register_threads();
    require(pthread_create(&thread, NULL, register_and_test, &way) == 0, "a thread");
    pthread_join(thread, NULL);
    return tested_result;
}

static void on_signal(int number)
{
    (void)number;
    test_place();
}

static long on_signal_stack(long index)
{
    char *stack = map_stack(2 * KIB);
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_ONSTACK};

    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = STACK_BYTES}, NULL);
    GC_register_altstack(NULL, 0, stack, STACK_BYTES + KIB);
    tested_place = (void **)(void *)(stack + STACK_BYTES + KIB) + index;
    sigaction(SIGUSR1, &action, NULL);
    raise(SIGUSR1);
    return tested_result;
}

/* Fibers in Crystal's manner: the switch writes GC_stackbottom, and the procedure for other roots
 * pushes the stacks of those that are not running. The first fiber is the thread itself. */
static struct fiber {
    ucontext_t context;
    char *top, *bottom;
} * fibers;
static long fiber_count, running, finished;

#define FIBER_ROUNDS 8
#define GARBAGE_PER_TURN 60

static void push_fibers(void)
{
    for (long i = 0; i < fiber_count; i++)
        if (i != running)
            GC_push_all_eager(fibers[i].top, fibers[i].bottom);
    previous();
}

NOINLINE static void yield(void)
{
    struct fiber *from = &fibers[running];
    char top;

    /* This saves the registers above `top`, as Crystal's switch does. */
    __builtin_unwind_init();
    from->top = &top;
    running = (running + 1) % fiber_count;
    GC_stackbottom = fibers[running].bottom;
    swapcontext(&from->context, &fibers[running].context);
    from->top = from->bottom;
}

static void run_fiber(void)
{
    struct node {
        struct node *next;
        long owner;
    } *list = NULL;
    long length = 0;

    for (int round = 0; round < FIBER_ROUNDS; round++) {
        struct node *node = GC_NEW(struct node);

        *node = (struct node){list, running};
        list = node;
        for (int i = 0; i < GARBAGE_PER_TURN; i++)
            memset(GC_MALLOC(sizeof(*node) << i % 4), -1, sizeof(*node));
        if (running == round)
            GC_gcollect();
        yield();
    }
    for (; list && list->owner == running; list = list->next)
        length++;
    finished += length == FIBER_ROUNDS;
    yield();
}

/* Returns the number of fibers whose lists stayed whole. */
static long run_fibers(long count)
{
    start_counting_partial_collections();
    fibers = calloc((size_t)count, sizeof(*fibers));
    fibers[0].bottom = GC_stackbottom;
    for (long i = 1; i < count; i++) {
        char *stack = map_stack(0);

        fibers[i].top = fibers[i].bottom = stack + STACK_BYTES;
        prepare_context(&fibers[i].context, stack, STACK_BYTES, run_fiber, NULL);
    }
    fiber_count = count;
    previous = GC_get_push_other_roots();
    GC_set_push_other_roots(push_fibers);
    run_fiber();
    return finished;
}

static char *left_own_stack_at, *coroutine_stack;

static void correct(void **pointer, void *thread)
{
    if ((uintptr_t)*pointer - (uintptr_t)coroutine_stack < STACK_BYTES &&
        pthread_equal((pthread_t)thread, pthread_self()))
        *pointer = left_own_stack_at;
}

/* As Nix does, runs a coroutine without stating its bottom, and points libgc at the thread's own
 * stack. The object is at `index` from that point. Returns -1 if this libgc has no corrector. */
static long corrected(long index)
{
    void *setter = dlsym(RTLD_DEFAULT, "GC_set_sp_corrector");
    void (*set_corrector)(__typeof__(&correct));
    void *volatile words[2] = {0};
    static ucontext_t contexts[2];

    if (!setter)
        return -1;
    memcpy(&set_corrector, &setter, sizeof(setter));
    set_corrector(correct);
    left_own_stack_at = (char *)(uintptr_t)&words[1]; /* NOLINT(performance-no-int-to-ptr) */
    tested_place = &words[1 + index];
    coroutine_stack = map_stack(0);
    GC_add_roots(coroutine_stack, coroutine_stack + STACK_BYTES);
    prepare_context(&contexts[1], coroutine_stack, STACK_BYTES, test_place, &contexts[0]);
    swapcontext(&contexts[0], &contexts[1]);
    tested_place = NULL;
    left_own_stack_at = NULL;
    return tested_result;
}

/* Whether the replacement's own data is a root, as the program's is. */
static long replacement_is_root(long unused)
{
    static char own;
    void *theirs = dlsym(RTLD_DEFAULT, "GC_ADVISOR_REASON");

    GC_gcollect();
    require(theirs && GC_is_tmp_root(&own), "finding both libraries' data");
    return GC_is_tmp_root(theirs) + unused;
}

const struct command root_commands[] = {
    {"after-clearing-exclusions", after_clearing_exclusions},
    {"beside-exclusions", beside_exclusions},
    {"corrected", corrected},
    {"excluded-from-added", excluded_from_added},
    {"fibers", run_fibers},
    {"filtered", filtered},
    {"near-bottom", near_bottom},
    {"on-signal-stack", on_signal_stack},
    {"partial-collections", partial_collections},
    {"pushed", pushed},
    {"registered-base", registered_base},
    {"replacement-is-root", replacement_is_root},
    {0},
};
