/* Turns advice into libgc's actions, and libgc's collections into reports. */
#include "bdw/adapter.h"

#include "bdw/blocks.h"
#include "bdw/huge_pages.h"
#include "bdw/idle.h"

#include "advice/advisor.h"

#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define ASK_EVERY_BYTES (512 * KIB)
#define ASK_AT_LEAST_BYTES (32 * KIB)
#define ASK_EVERY_NS (4 * MILLISECOND)
#define ROUNDS_MAX 6

#define BYPASSED_AFTER (16 * MIB)

struct adapter_gate adapter_gate = {.next_bytes = SIZE_MAX};

static _Atomic(libgc_event_handler *) program_handler;
static _Atomic size_t program_max_bytes;
static _Atomic(struct gca_advisor *) advisor;

/* Guarded by libgc's lock, and so also kept whole across fork. libgc scans this for pointers, so
 * it must hold no heap address. */
static struct {
    uint64_t cap_bytes;      /* GCADVISOR_HEAP_LIMIT */
    uint64_t live_bytes;     /* at the last collection */
    uint64_t resident_bytes; /* at the last census, or since then occupied */
    uint64_t pause_start_ns, used_before_bytes, unmapped_before_bytes;
    size_t own_divisor; /* the program's, while the policy overrides it */
    bool overdue;
    bool hooked;      /* an allocation came through the hook since the last collection */
    bool ever_hooked; /* or the user was told that none does */
    bool shrinking;   /* memory was released, and no collection has been needed since */
    bool emptied;     /* all free blocks were released, in this cycle */
    bool refused;     /* the last advice in this cycle was to collect */
    unsigned inherited_cycles;
    bool in_handler;
} state;

static struct gca_usage usage_now(void)
{
    uint64_t mapped = libgc.get_heap_size(), occupied = mapped - libgc.get_free_bytes();
    uint64_t allocated = libgc.get_bytes_since_gc() - (state.overdue ? OVERDUE : 0);

    state.resident_bytes = clamp(state.resident_bytes, occupied, mapped);
    return (struct gca_usage){
        .size = sizeof(struct gca_usage),
        .used_bytes = least(
            minus(state.live_bytes + allocated, libgc.get_expl_freed_bytes_since_gc()), occupied),
        .heap_bytes = state.resident_bytes,
        .occupied_bytes = occupied,
        .capacity_bytes = mapped + libgc.get_unmapped_bytes(),
    };
}

static uint64_t max_heap_bytes(void)
{
    return least(state.cap_bytes, program_max_bytes ? program_max_bytes : UNLIMITED);
}

/* libgc reads this once per collection, at its first allocation. */
static void set_backstop(const struct gca_usage *usage)
{
    struct gca_outlook outlook = gca_advisor_outlook(advisor);
    uint64_t max = max_heap_bytes();
    uint64_t backstop = least(plus(scaled(outlook.allowance_bytes, 2), 16 * MIB), max / 4);

    if (outlook.divisor && !state.own_divisor)
        state.own_divisor = libgc.get_free_space_divisor();
    if (state.own_divisor)
        libgc.set_free_space_divisor(outlook.divisor ? outlook.divisor : state.own_divisor);
    if (!outlook.divisor)
        state.own_divisor = 0;

    /* Near its maximum size, a libgc that is not due to collect fails the allocation instead. */
    if (outlook.divisor || !state.hooked || usage->capacity_bytes > max / 2 ||
        libgc.is_incremental_mode())
        backstop = 1;
    libgc.set_min_bytes_allocd(clamp(backstop, 1, OVERDUE / 16));
}

static void *cancel_overdue(void *unused)
{
    if (state.overdue)
        libgc.incr_bytes_allocd(-OVERDUE);
    state.overdue = false;
    return unused;
}

/* Addresses left on the stack by a walk would keep garbage alive, or blacklist free blocks. */
__attribute__((noinline)) static void wipe_stack(void)
{
    char used[8 * KIB];

    explicit_bzero(used, sizeof(used));
}

static void finish_collection(void)
{
    uint64_t occupied = libgc.get_heap_size() - libgc.get_free_bytes();
    struct census census;

    if (libgc.get_unmapped_bytes() > state.unmapped_before_bytes)
        blocks_split_huge_pages();
    state.live_bytes = occupied;
    if (blocks_census(&census, true)) {
        state.live_bytes = census.live_bytes;
        state.resident_bytes = occupied + census.resident_free_bytes;
    }
    struct gca_usage usage = usage_now();
    gca_report_collection(advisor, &usage, state.used_before_bytes,
                          clock_ns(CLOCK_MONOTONIC) - state.pause_start_ns);
    set_backstop(&usage);
    if (!state.ever_hooked && usage.capacity_bytes > BYPASSED_AFTER) {
        state.ever_hooked = true;
        gca_tell("its libgc binds its own functions (-Bsymbolic), so it is watched but cannot "
                 "be advised");
    }
    if (state.used_before_bytes > usage.used_bytes + usage.heap_bytes / 8)
        state.shrinking = false;
    state.hooked = state.emptied = state.refused = false;
    state.inherited_cycles -= state.inherited_cycles != 0;
    state.pause_start_ns = 0;
    atomic_store_explicit(&adapter_gate.next_bytes, 0, memory_order_relaxed);
}

static void on_event(enum libgc_event event)
{
    int saved_errno = errno;
    libgc_event_handler *handler = program_handler;

    /* A program that got hold of this function behind our back may call it from its own. */
    if (state.in_handler)
        return;
    cancel_overdue(NULL);
    if (event == LIBGC_START || (event <= LIBGC_RECLAIM_START && !state.pause_start_ns))
        state.pause_start_ns = clock_ns(CLOCK_MONOTONIC);
    if (event == LIBGC_RECLAIM_START) {
        state.used_before_bytes = usage_now().used_bytes;
        state.unmapped_before_bytes = libgc.get_unmapped_bytes();
    }
    if (event == LIBGC_RECLAIM_END) {
        finish_collection();
        wipe_stack();
    }
    errno = saved_errno;
    if (handler) {
        state.in_handler = true;
        handler(event);
        state.in_handler = false;
    }
}

static void release_down_to(uint64_t target_bytes, uint64_t occupied_bytes)
{
    struct census census;

    if (!blocks_census(&census, false))
        return;
    huge_pages_stop();
    state.shrinking = true;
    state.resident_bytes = occupied_bytes + census.resident_free_bytes;
    if (state.resident_bytes > target_bytes)
        state.resident_bytes -=
            least(blocks_release(state.resident_bytes - target_bytes), census.resident_free_bytes);
}

/* One round of advice, and the part of it that can only be done without the lock. */
struct round {
    size_t request_bytes;
    bool update;
    enum gca_action action;
    uint64_t growth_bytes;
    uint64_t heap_bytes;
};

static bool should_empty_free_blocks(enum gca_action action, const struct gca_advice *advice,
                                     const struct gca_usage *usage)
{
    /* A release has to guess which free blocks libgc will not want. Those still free now are they.
     */
    bool due = action == GCA_COLLECT && state.shrinking;

    /* Free blocks shared with the parent look resident, yet take new memory when they are used.
     * So do those that the child's first collection frees. */
    due |= state.inherited_cycles && advice->share_bytes / 4 < usage->heap_bytes;
    if (!due || state.emptied)
        return false;
    state.emptied = true;
    return true;
}

static void *ask(void *context)
{
    struct round *round = context;
    struct gca_advice advice = {.size = sizeof(advice)};
    struct gca_usage usage = usage_now();

    for (int i = 0; i < ROUNDS_MAX; i++) {
        if (round->update)
            gca_update(advisor, &usage);
        round->action = gca_ask(advisor, &usage, round->request_bytes, &advice);
        round->update = round->action == GCA_UPDATE || round->action == GCA_RELEASE;
        if (!round->update)
            break;
        if (round->action == GCA_RELEASE)
            release_down_to(advice.target_bytes, usage.occupied_bytes);
        usage = usage_now();
    }
    if (should_empty_free_blocks(round->action, &advice, &usage))
        release_down_to(0, usage.occupied_bytes);
    huge_pages_steer(advice.flags & GCA_ROOMY && !state.shrinking, &usage);
    round->growth_bytes = minus(advice.target_bytes, usage.capacity_bytes);
    round->heap_bytes = usage.heap_bytes;
    if (round->request_bytes == 0)
        return NULL;

    state.hooked = true;
    if (!state.ever_hooked) {
        state.ever_hooked = true;
        set_backstop(&usage);
    }
    uint64_t budget = clamp(advice.budget_bytes, ASK_AT_LEAST_BYTES, ASK_EVERY_BYTES);
    /* Being told to collect twice in one cycle means that it could not be done. */
    if (round->action == GCA_COLLECT && state.refused)
        budget = ASK_EVERY_BYTES;
    state.refused = round->action == GCA_COLLECT;
    uint64_t allocated = libgc.get_bytes_since_gc() - (state.overdue ? OVERDUE : 0);
    atomic_store_explicit(
        &adapter_gate.next_bytes,
        least(plus(allocated + budget, least(round->request_bytes, budget)), OVERDUE),
        memory_order_relaxed);
    atomic_store_explicit(&adapter_gate.next_ns, clock_ns(CLOCK_MONOTONIC_COARSE) + ASK_EVERY_NS,
                          memory_order_relaxed);
    return NULL;
}

/* libgc scans from the stack pointer to the bottom of the thread's stack. On a coroutine's stack
 * that it was not told of, that crosses unmapped memory and crashes. */
static bool can_collect_here(void)
{
    struct libgc_stack_base stack;
    uintptr_t page = (uintptr_t)getpagesize();
    char *here = __builtin_frame_address(0);

    if (libgc.is_disabled() || (libgc.thread_is_registered && !libgc.thread_is_registered()))
        return false;
    libgc.get_my_stackbottom(&stack);
    here -= (uintptr_t)here % page;
    return (uintptr_t)here < (uintptr_t)stack.memory &&
           (msync(here, (uintptr_t)stack.memory - (uintptr_t)here, MS_ASYNC) == 0 ||
            errno != ENOMEM);
}

static void *make_overdue(void *collections)
{
    if (!state.overdue && libgc.get_gc_no() == *(size_t *)collections) {
        libgc.incr_bytes_allocd(OVERDUE);
        state.overdue = true;
    }
    return NULL;
}

/*
 * Has libgc collect as it would on its own. GC_gcollect would also run finalizers, here and on
 * this thread; would override a program that turned automatic collection off; and would collect
 * once for each thread that got the same advice. The count is put right before any callback runs,
 * and the hooks hide it from other threads.
 */
static bool collect(size_t collections)
{
    if (!can_collect_here())
        return false;
    if (libgc.is_incremental_mode()) {
        libgc.start_incremental_collection();
        return libgc.get_gc_no() != collections;
    }
    libgc.call_with_alloc_lock(make_overdue, &collections);
    libgc.collect_a_little();
    libgc.call_with_alloc_lock(cancel_overdue, NULL);
    return libgc.get_gc_no() != collections;
}

/* Registers the helper with libgc for just this call. */
static bool as_gc_thread(bool (*function)(size_t), size_t argument)
{
    struct libgc_stack_base base = {__builtin_frame_address(0), NULL};
    sigset_t stop_the_world;
    bool result = false;

    sigemptyset(&stop_the_world);
    sigaddset(&stop_the_world, libgc.get_suspend_signal());
    sigaddset(&stop_the_world, libgc.get_thr_restart_signal());
    pthread_sigmask(SIG_UNBLOCK, &stop_the_world, NULL);
    if (libgc.register_my_thread(&base) == 0) {
        result = function(argument);
        libgc.unregister_my_thread();
    }
    pthread_sigmask(SIG_BLOCK, &stop_the_world, NULL);
    return result;
}

static bool admit_helper(void)
{
    if (!libgc.register_my_thread || !libgc.thread_is_registered())
        return false;
    libgc.allow_register_threads();
    return true;
}

static void consult_when_idle(void)
{
    adapter_consult(0);
}

static bool grow(uint64_t bytes)
{
    return !libgc.get_dont_expand() && bytes < SIZE_MAX / 2 &&
           libgc.expand_hp(bytes + LIBGC_BLOCK_BYTES - 1);
}

static void take_event_slot(void)
{
    libgc_event_handler *current = libgc.get_on_collection_event();

    if (current == on_event)
        return;
    program_handler = current;
    libgc.set_on_collection_event(on_event);
}

void adapter_consult(size_t request_bytes)
{
    int saved_errno = errno, cancel_state;
    struct round round = {.request_bytes = request_bytes, .update = request_bytes == 0};
    bool again = true;

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    take_event_slot();
    for (int i = 0; again && i < ROUNDS_MAX; i++) {
        size_t collections = libgc.get_gc_no();

        libgc.call_with_alloc_lock(ask, &round);
        wipe_stack();
        if (round.action == GCA_COLLECT)
            again = request_bytes ? collect(collections) : as_gc_thread(collect, collections);
        else
            again = round.update = round.action == GCA_GROW && grow(round.growth_bytes);
    }
    if (request_bytes)
        idle_consider(advisor, round.heap_bytes, admit_helper, consult_when_idle);
    pthread_setcancelstate(cancel_state, NULL);
    errno = saved_errno;
}

void adapter_collect_for_descriptors(void)
{
    if (!advisor)
        return;
    gca_advisor_order_collection(advisor, GCA_REASON_DESCRIPTORS);
    atomic_store_explicit(&adapter_gate.next_bytes, 0, memory_order_relaxed);
}

void adapter_set_max_heap_size(size_t bytes)
{
    program_max_bytes = bytes;
    if (!advisor) {
        libgc.set_max_heap_size(bytes);
        return;
    }
    uint64_t max = max_heap_bytes();
    libgc.set_max_heap_size(max > SIZE_MAX - 1 ? 0 : (size_t)max);
    gca_advisor_set_cap(advisor, max);
    atomic_store_explicit(&adapter_gate.next_bytes, 0, memory_order_relaxed);
}

void adapter_set_event_handler(libgc_event_handler *handler)
{
    program_handler = handler;
    if (!advisor)
        libgc.set_on_collection_event(handler);
}

libgc_event_handler *adapter_event_handler(void)
{
    return advisor ? program_handler : libgc.get_on_collection_event();
}

static void in_child(void)
{
    state.inherited_cycles = 2;
    state.emptied = false;
    atomic_store_explicit(&adapter_gate.next_bytes, 0, memory_order_relaxed);
}

void adapter_start(void)
{
    static atomic_flag started = ATOMIC_FLAG_INIT;
    struct gca_options options = {.size = sizeof(options), .collector = "libgc"};
    struct gca_settings settings;
    struct gca_advisor *created;
    char complaint[GCA_COMPLAINT_MAX];

    if (atomic_flag_test_and_set(&started))
        return;
    if (libgc.missing) {
        gca_tell("its libgc is older than 8.2 (it has no %s), so it runs without advice",
                 libgc.missing);
        return;
    }
    if (gca_settings_read(&options, &settings, complaint) < 0)
        gca_tell("%s; ignoring it", complaint);
    if (!libgc_is_own_collector(secure_getenv("GCADVISOR_COLLECTOR")) &&
        !dlsym(RTLD_DEFAULT, "GC_ADVISOR_STAND_IN"))
        gca_tell("it stays on libgc, under advice: only sticky and boundary can stand in for "
                 "that, and they need libgcadvisor-gc.so.1 first in LD_PRELOAD");
    settings.self_sizing = true;
    if (gca_advisor_create(&options, &settings, &created) < 0)
        return;
    state.cap_bytes = settings.cap_bytes;
    /* With its own rule pushed back, libgc would fail an allocation without having collected. */
    if (libgc.get_max_retries() == 0)
        libgc.set_max_retries(1);
    idle_configure(settings.idle_thread);
    advisor = created;
    pthread_atfork(NULL, NULL, in_child);
    take_event_slot();
    adapter_set_max_heap_size(program_max_bytes);
}
