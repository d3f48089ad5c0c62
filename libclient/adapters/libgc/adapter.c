/* Turns advice into libgc's actions, and libgc's collections into reports. */
#include "adapters/libgc/adapter.h"

#include "adapters/libgc/descriptors.h"
#include "adapters/libgc/footprint.h"
#include "adapters/libgc/force.h"
#include "adapters/libgc/habits.h"
#include "adapters/libgc/huge_pages.h"
#include "adapters/libgc/idle.h"
#include "adapters/libgc/loaded.h"
#include "adapters/libgc/rule.h"
#include "system/text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Asking takes about a microsecond, so these keep it far below a hundredth of the time. */
#define ASK_EVERY_BYTES (512 * KIB)
#define ASK_AT_LEAST_BYTES (16 * KIB)
#define ASK_EVERY_NS (4 * MILLISECOND)
/* An update, a collection, a release and a growth, each with the update that follows. */
#define ROUNDS_MAX 8

/* A collection that frees this part of the heap was needed, so the heap has stopped shrinking. */
#define NEEDED_DIVISOR 8
/* A child shares free blocks with its parent in the cycle of the fork, and in the next. That
 * matters once the heap is this part of its share. */
#define INHERITED_CYCLES 2
#define INHERITED_DIVISOR 4

/* libgc starts with no more heap than this, unless GC_INITIAL_HEAP_SIZE says so. */
#define DEFAULT_HEAP_MAX (256 * KIB)

/* A smaller heap has lost too little to be worth a warning that no hook is called. */
#define UNHOOKED_WARNING_BYTES (16 * MIB)

struct adapter_gate adapter_gate = {.next_bytes = SIZE_MAX};

static _Atomic(libgc_event_handler *) program_handler;
static _Atomic size_t program_max_bytes;
static _Atomic(struct gca_advisor *) advisor;
static atomic_bool threads_may_switch_stacks;
static atomic_bool collection_owed; /* the last advice in this cycle was to collect */

/* Guarded by libgc's lock, and so also kept whole across fork. libgc scans this for pointers, so
 * it must hold no heap address. */
static struct {
    uint64_t cap_bytes; /* GCADVISOR_HEAP_LIMIT */
    uint64_t pause_start_ns, used_before_bytes;
    struct gca_stock_facts facts;
    bool ever_hooked; /* or the user was told that no hook is called */
    bool unreadable;  /* the blocks do not add up, so none can be measured or released */
    bool shrinking;   /* memory was released, and no collection has been needed since */
    bool emptied;     /* all free blocks were released, in this cycle */
    unsigned inherited_cycles;
    bool in_handler;
} state;

static uint64_t max_heap_bytes(void)
{
    return least(state.cap_bytes, program_max_bytes ? program_max_bytes : UNLIMITED);
}

static void describe_stock(void)
{
    struct gca_stock_facts *facts = &state.facts;

    facts->lazy_bytes = footprint_lazy_bytes();
    facts->divisor = rule_programs_divisor();
    facts->min_bytes = rule_programs_min_bytes();
    habits_describe(
        facts,
        (struct habits_settings){libgc.get_version(), libgc.get_no_dls(), libgc.get_dont_expand()},
        force_allocated_bytes());
    gca_advisor_set_stock(advisor, facts);
}

static void set_rule(const struct gca_usage *usage)
{
    struct gca_outlook outlook = gca_advisor_outlook(advisor);

    rule_set(&outlook, usage->capacity_bytes);
}

/* Addresses left on the stack by a walk would keep garbage alive, or blacklist free blocks. */
__attribute__((noinline)) static void wipe_stack(void)
{
    char used[12 * KIB];

    explicit_bzero(used, sizeof(used));
}

static void begin_reclaim(void)
{
    state.used_before_bytes = footprint_now().used_bytes;
    footprint_begin_reclaim();
    state.facts.allocated_bytes = libgc.get_bytes_since_gc();
    state.facts.freed_bytes = libgc.get_expl_freed_bytes_since_gc();
    habits_end_cycle(state.facts.allocated_bytes);
    if (!adapter_gate.reached && state.facts.allocated_bytes > 2 * ASK_EVERY_BYTES)
        state.facts.steerable = false;
}

static void measure_survivors(void)
{
    struct census census;

    state.unreadable = !footprint_end_reclaim(&census);
    state.facts.pointer_bytes = census.pointer_bytes;
    state.facts.atomic_bytes = census.live_bytes - census.pointer_bytes;
    state.facts.large_bytes = census.large_bytes;
}

static void release_lazily(void)
{
    footprint_release_lazily();
    describe_stock();
}

static void finish_collection(void)
{
    measure_survivors();

    struct gca_usage usage = footprint_now();
    describe_stock();
    gca_report_collection(advisor, &usage, state.used_before_bytes,
                          clock_ns(CLOCK_MONOTONIC) - state.pause_start_ns);
    set_rule(&usage);
    /* The program may be making room for something else, and not allocate again. */
    if (gca_advisor_outlook(advisor).over_surplus)
        release_lazily();
    if (!state.ever_hooked && usage.capacity_bytes > UNHOOKED_WARNING_BYTES) {
        state.ever_hooked = true;
        gca_tell("its allocations pass none of our hooks, so it holds no more than on stock libgc");
    }
    if (state.used_before_bytes > usage.used_bytes + usage.heap_bytes / NEEDED_DIVISOR)
        state.shrinking = false;
    adapter_gate.reached = false;
    collection_owed = false;
    state.emptied = false;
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
    force_cancel();
    if (event == LIBGC_START || (event <= LIBGC_RECLAIM_START && !state.pause_start_ns))
        state.pause_start_ns = clock_ns(CLOCK_MONOTONIC);
    if (event == LIBGC_RECLAIM_START)
        begin_reclaim();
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

static void update(struct gca_usage *usage)
{
    gca_update(advisor, usage);

    struct gca_outlook outlook = gca_advisor_outlook(advisor);
    habits_set_measuring_step(outlook.outside_step_bytes);
    if (footprint_compare(outlook.outside_bytes)) {
        *usage = footprint_now();
        gca_update(advisor, usage);
    }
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
    due |= state.inherited_cycles && advice->share_bytes / INHERITED_DIVISOR < usage->heap_bytes;
    if (!due || state.emptied)
        return false;
    state.emptied = true;
    return true;
}

/* libgc crashes if it collects while another thread is on a stack that it was not told of. Such a
 * program may rely on never filling the heap that it reserved, so only the share overrules that. */
static bool relies_on_reserve(const struct gca_advice *advice, const struct gca_usage *usage)
{
    return threads_may_switch_stacks && usage->heap_bytes < advice->share_bytes &&
           usage->occupied_bytes < state.facts.reserved_bytes;
}

static void *ask(void *context)
{
    struct round *round = context;
    struct gca_advice advice = {.size = sizeof(advice)};
    struct gca_usage usage = footprint_now();

    if (adapter_gate.reached)
        state.facts.steerable = !libgc.is_incremental_mode() && !state.unreadable;
    /* GC_finalized_malloc passes no hook of registration, so any allocation may be one. */
    if (habits_registers_unseen() && habits_note_registration(advisor, false))
        gca_advisor_expire(advisor);
    describe_stock();
    for (int i = 0; i < ROUNDS_MAX; i++) {
        if (round->update)
            update(&usage);
        round->action = gca_ask(advisor, &usage, round->request_bytes, &advice);
        round->update = round->action == GCA_UPDATE || round->action == GCA_RELEASE;
        if (!round->update)
            break;
        if (round->action == GCA_RELEASE &&
            gca_advisor_outlook(advisor).reason == GCA_REASON_OVER_SURPLUS)
            release_lazily();
        else if (round->action == GCA_RELEASE)
            state.shrinking |= footprint_release(advice.target_bytes);
        usage = footprint_now();
    }
    if (round->action == GCA_COLLECT && relies_on_reserve(&advice, &usage)) {
        round->action = GCA_CONTINUE;
        advice.budget_bytes = ASK_EVERY_BYTES;
    }
    if (should_empty_free_blocks(round->action, &advice, &usage))
        state.shrinking |= footprint_release(0);
    huge_pages_steer(advice.flags & GCA_ROOMY && !state.shrinking, &usage);
    round->growth_bytes = minus(advice.target_bytes, usage.capacity_bytes);
    round->heap_bytes = usage.heap_bytes;
    if (round->request_bytes == 0)
        return NULL;

    /* The first cycle began before there was an advisor, or a loan. */
    if (!state.ever_hooked && adapter_gate.reached) {
        state.ever_hooked = true;
        set_rule(&usage);
    }
    uint64_t budget = clamp(advice.budget_bytes, ASK_AT_LEAST_BYTES, ASK_EVERY_BYTES);
    if (habits_registers_unseen())
        budget = ASK_AT_LEAST_BYTES;
    /* Being told to collect twice in one cycle means that it could not be done. */
    if (round->action == GCA_COLLECT && collection_owed)
        budget = ASK_EVERY_BYTES;
    collection_owed = round->action == GCA_COLLECT;
    uint64_t allocated = force_allocated_bytes();
    atomic_store_explicit(
        &adapter_gate.next_bytes,
        least(plus(allocated + budget, least(round->request_bytes, budget)), LIBGC_OVERDUE),
        memory_order_relaxed);
    atomic_store_explicit(&adapter_gate.next_ns, clock_ns(CLOCK_MONOTONIC_COARSE) + ASK_EVERY_NS,
                          memory_order_relaxed);
    return NULL;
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
            again = request_bytes ? force_collection(collections)
                                  : force_collection_as_helper(collections);
        else
            again = round.update = round.action == GCA_GROW && grow(round.growth_bytes);
    }
    if (request_bytes)
        idle_consider(advisor, round.heap_bytes, admit_helper, consult_when_idle);
    pthread_setcancelstate(cancel_state, NULL);
    errno = saved_errno;
}

void adapter_note_failure(size_t request_bytes)
{
    if (advisor)
        gca_advisor_note_failure(advisor, request_bytes);
}

void adapter_note_registration(bool finalizer)
{
    bool due = habits_note_registration(advisor, finalizer);

    if (!advisor)
        return;
    if (finalizer && descriptors_running_out()) {
        gca_advisor_order_collection(advisor, GCA_REASON_DESCRIPTORS);
        due = true;
    }
    if (due) {
        gca_advisor_expire(advisor);
        adapter_consult(1);
        habits_note_measured();
    }
}

void adapter_note_poll(void)
{
    habits_note_poll();
    /* Advice to collect may have come while collection was disabled. */
    if (advisor && !libgc.is_incremental_mode() && collection_owed)
        adapter_consult(1);
}

void adapter_note_threads(void)
{
    static atomic_flag noted = ATOMIC_FLAG_INIT;

    idle_allow();
    if (!atomic_flag_test_and_set(&noted))
        threads_may_switch_stacks = loaded_has_coroutines();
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
    gca_advisor_forked(advisor);
    state.inherited_cycles = INHERITED_CYCLES;
    state.emptied = false;
    atomic_store_explicit(&adapter_gate.next_bytes, 0, memory_order_relaxed);
}

static void start(void)
{
    struct gca_options options = {.size = sizeof(options), .collector = "libgc"};
    struct gca_settings settings;
    struct gca_advisor *created;
    char complaint[GCA_COMPLAINT_MAX];

    if (libgc.missing) {
        gca_tell("its libgc is older than 8.0 (it has no %s), so it runs without advice",
                 libgc.missing);
        return;
    }
    if (gca_settings_read(&options, &settings, complaint) < 0)
        gca_tell("%s; ignoring it", complaint);
    libgc_explain_choice();
    settings.self_sizing = true;
    if (gca_advisor_create(&options, &settings, &created) < 0)
        return;
    state.cap_bytes = settings.cap_bytes;
    /* With its own rule pushed back, libgc would fail an allocation without having collected. */
    if (libgc.get_max_retries() == 0)
        libgc.set_max_retries(1);
    habits_start();
    habits_note_reserve(minus(libgc.get_heap_size(), DEFAULT_HEAP_MAX));
    idle_configure(settings.idle_thread);
    advisor = created;
    pthread_atfork(NULL, NULL, in_child);
    take_event_slot();
    /* A libgc that binds its own functions has read this without calling our hook. */
    const char *max_text = getenv("GC_MAXIMUM_HEAP_SIZE");
    uint64_t max_bytes = program_max_bytes;
    if (!max_bytes && max_text)
        gca_size_parse(max_text, &max_bytes);
    if (max_bytes || state.cap_bytes != UNLIMITED)
        adapter_set_max_heap_size(least(max_bytes, SIZE_MAX));
    atomic_store_explicit(&adapter_gate.next_bytes, 0, memory_order_relaxed);
}

void adapter_start(void)
{
    static atomic_bool started;
    int saved_errno = errno;

    if (!started && !atomic_exchange(&started, true))
        start();
    errno = saved_errno;
}
