/* The advice API. It locks a client, detects forks, and converts the caller's structures. */
#include "advice/advisor.h"

#include "advice/client.h"
#include "advice/fork_lock.h"
#include "advice/sizing.h"
#include "system/error.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

/* What a thread that finds the lock taken may allocate before it asks again. It is small, because
 * the plan may be about to change. */
#define BUSY_BUDGET (64 * KIB)

/* How long a waiter sleeps between attempts: less than a typical update holds the lock. */
#define LOCK_RETRY_NS (MILLISECOND / 50)

struct gca_advisor {
    struct gca_fork_lock *lock;
    /* Copied from the client at each unlock, for a thread that finds the lock taken. */
    _Atomic uint64_t collect_bytes, share_bytes, cap_bytes;
    _Atomic uint32_t flags; /* of the last answer */

    /* The lock guards the rest. */
    bool in_call; /* set while the lock is held; unlike the lock, a forked child still sees it */
    struct gca_client client;
};

/* The vDSO serves this clock whatever the machine's clock source, so it costs no system call. */
static uint64_t coarse_now(void)
{
    return clock_ns(CLOCK_MONOTONIC_COARSE);
}

static bool try_lock(struct gca_advisor *advisor)
{
    enum gca_fork_lock_result result = gca_fork_lock_try(advisor->lock);

    if (result == GCA_FORK_LOCK_BUSY)
        return false;
    if (result == GCA_FORK_LOCK_TAKEN_IN_CHILD)
        gca_client_note_fork(&advisor->client, advisor->in_call);
    advisor->in_call = true;
    return true;
}

static void copy_plan(struct gca_advisor *advisor)
{
    const struct gca_heap_view *heap = &advisor->client.scheduler.view;

    atomic_store_explicit(&advisor->collect_bytes, heap->plan.collect_bytes, memory_order_relaxed);
    atomic_store_explicit(&advisor->share_bytes, heap->grant.share_bytes, memory_order_relaxed);
    atomic_store_explicit(&advisor->cap_bytes, heap->cap_bytes, memory_order_relaxed);
}

static void unlock(struct gca_advisor *advisor)
{
    copy_plan(advisor);
    advisor->in_call = false;
    gca_fork_lock_release(advisor->lock);
}

/* The scope of a call that may make system calls. It holds the advisor's lock, if there is an
 * advisor. It also preserves errno, and keeps the call from being a cancellation point. */
struct call {
    struct gca_advisor *advisor;
    int saved_errno;
    int cancel_state;
};

static struct call begin_call(struct gca_advisor *advisor)
{
    struct call call = {advisor, errno, 0};

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &call.cancel_state);
    /* A waiter polls. With a futex, gca_ask would need a system call to wake it when it unlocks. */
    while (advisor && !try_lock(advisor))
        nanosleep(&(struct timespec){.tv_nsec = LOCK_RETRY_NS}, NULL);
    return call;
}

static void end_call(const struct call *call)
{
    if (call->advisor)
        unlock(call->advisor);
    pthread_setcancelstate(call->cancel_state, NULL);
    errno = call->saved_errno;
}

#define CALL(advisor)                                                                              \
    CLEANUP(end_call) __attribute__((unused)) const struct call call = begin_call(advisor)

/* Fills in the optional fields, and corrects sizes that are out of order. */
static struct gca_sizes sizes_of(const struct gca_usage *given)
{
    struct gca_usage usage;
    struct gca_sizes sizes;

    gca_copy_sized(&usage, sizeof(usage), given, given->size);
    sizes.used_bytes = usage.used_bytes;
    sizes.occupied_bytes = max_u64(usage.occupied_bytes, sizes.used_bytes);
    sizes.heap_bytes = max_u64(usage.heap_bytes, sizes.occupied_bytes);
    sizes.capacity_bytes = max_u64(usage.capacity_bytes, sizes.heap_bytes);
    sizes.copy_reserve_bytes = min_u64(usage.reserve_bytes, sizes.used_bytes);
    sizes.unbacked_bytes = min_u64(sizes.heap_bytes - usage.heap_bytes, sizes.copy_reserve_bytes);
    return sizes;
}

int gca_advisor_create(const struct gca_options *options, const struct gca_settings *settings,
                       struct gca_advisor **result)
{
    CALL(NULL);
    struct gca_advisor *advisor = calloc(1, sizeof(*advisor));

    if (!advisor)
        return -ENOMEM;
    advisor->lock = gca_fork_lock_create();
    if (!advisor->lock || gca_client_open(&advisor->client, options, settings, coarse_now()) < 0) {
        if (advisor->lock)
            gca_fork_lock_destroy(advisor->lock);
        free(advisor);
        return -ENOMEM;
    }
    copy_plan(advisor);
    *result = advisor;
    return 0;
}

int gca_advisor_register(const struct gca_options *options, const char *collector_reason,
                         struct gca_advisor **advisor)
{
    struct gca_settings settings;
    char complaint[GCA_COMPLAINT_MAX];

    if (gca_settings_read(options, &settings, complaint) < 0)
        return gca_fail(-EINVAL, "%s", complaint);
    settings.collector_reason = collector_reason;
    if (gca_advisor_create(options, &settings, advisor) < 0)
        return gca_fail(-ENOMEM, "out of memory");
    return 0;
}

int gca_register(const struct gca_options *given, struct gca_advisor **advisor)
{
    struct gca_options options = {0};

    if (given && given->size < sizeof(given->size))
        return gca_fail(-EINVAL, "options.size is not set");
    if (given)
        gca_copy_sized(&options, sizeof(options), given, given->size);
    return gca_advisor_register(&options, NULL, advisor);
}

void gca_unregister(struct gca_advisor *advisor)
{
    CALL(NULL);

    if (!advisor)
        return;
    /* This is the last call, so the lock is taken only to detect a fork. */
    try_lock(advisor);
    gca_client_close(&advisor->client);
    gca_fork_lock_destroy(advisor->lock);
    free(advisor);
}

/* The answer for a thread that finds the lock taken. */
static struct gca_verdict answer_from_last_plan(struct gca_advisor *advisor,
                                                const struct gca_sizes *sizes,
                                                uint64_t request_bytes)
{
    uint64_t needed = sat_add(sizes->occupied_bytes, request_bytes);
    uint64_t due = atomic_load_explicit(&advisor->collect_bytes, memory_order_relaxed);
    uint64_t cap = atomic_load_explicit(&advisor->cap_bytes, memory_order_relaxed);
    struct gca_verdict verdict = {.reason = GCA_REASON_BUSY};

    /* gca_update waits for the lock, so the runtime asks again once the other thread is done. */
    if (sat_add(sizes->used_bytes, request_bytes) > due ||
        needed > min_u64(sizes->capacity_bytes, cap))
        verdict.action = GCA_UPDATE;
    else
        verdict.budget_bytes = min_u64(BUSY_BUDGET, min_u64(sizes->capacity_bytes, cap) - needed);
    return verdict;
}

static uint32_t flags_of(const struct gca_client *client)
{
    bool joined = gca_exchange_is_joined(&client->exchange) && !client->exchange.inherited;

    return (joined ? GCA_JOINED : 0) | (client->scheduler.adaptive.roomy ? GCA_ROOMY : 0) |
           (client->scheduler.view.grant.tight ? GCA_TIGHT : 0);
}

enum gca_action gca_ask(struct gca_advisor *advisor, const struct gca_usage *usage,
                        uint64_t request_bytes, struct gca_advice *advice)
{
    struct gca_sizes sizes = sizes_of(usage);
    struct gca_verdict verdict;
    uint32_t flags = 0;

    if (try_lock(advisor)) {
        verdict = gca_client_decide(&advisor->client, &sizes, request_bytes, coarse_now());
        flags = flags_of(&advisor->client);
        atomic_store_explicit(&advisor->flags, flags, memory_order_relaxed);
        unlock(advisor);
    } else {
        verdict = answer_from_last_plan(advisor, &sizes, request_bytes);
        flags = atomic_load_explicit(&advisor->flags, memory_order_relaxed);
    }
    if (advice) {
        struct gca_advice whole = {
            .size = advice->size,
            .target_bytes = verdict.target_bytes,
            .budget_bytes = verdict.budget_bytes,
            .share_bytes = atomic_load_explicit(&advisor->share_bytes, memory_order_relaxed),
            .reason = gca_reason_words(verdict.reason),
            .flags = flags,
        };
        gca_copy_sized(advice, advice->size, &whole, sizeof(whole));
    }
    return verdict.action;
}

void gca_report_collection(struct gca_advisor *advisor, const struct gca_usage *after,
                           uint64_t used_before_bytes, uint64_t pause_ns)
{
    CALL(advisor);
    struct gca_sizes sizes = sizes_of(after);

    gca_client_count_collection(&advisor->client, pause_ns);
    gca_client_end_cycle(&advisor->client, &sizes, used_before_bytes, pause_ns, coarse_now());
}

void gca_advisor_count_collection(struct gca_advisor *advisor, uint64_t pause_ns)
{
    CALL(advisor);

    gca_client_count_collection(&advisor->client, pause_ns);
    gca_scheduler_note_activity(&advisor->client.scheduler, coarse_now());
}

void gca_advisor_end_cycle(struct gca_advisor *advisor, const struct gca_usage *after,
                           uint64_t used_before_bytes, uint64_t pause_ns)
{
    CALL(advisor);
    struct gca_sizes sizes = sizes_of(after);

    gca_client_end_cycle(&advisor->client, &sizes, used_before_bytes, pause_ns, coarse_now());
}

void gca_update(struct gca_advisor *advisor, const struct gca_usage *usage)
{
    CALL(advisor);
    struct gca_sizes sizes = sizes_of(usage);

    gca_client_update(&advisor->client, &sizes, coarse_now());
}

void gca_report_figures(struct gca_advisor *advisor, const struct gca_figures *given,
                        struct gca_target *target)
{
    CALL(advisor);
    struct gca_figures figures;
    struct gca_target whole;

    gca_copy_sized(&figures, sizeof(figures), given, given->size);
    gca_sizing_report(&advisor->client, &figures, coarse_now(), &whole);
    whole.size = target->size;
    whole.flags |= flags_of(&advisor->client);
    gca_copy_sized(target, target->size, &whole, sizeof(whole));
}

int gca_urgent_fd(struct gca_advisor *advisor)
{
    CALL(advisor);

    return gca_client_wakeup_fd(&advisor->client, coarse_now());
}

void gca_advisor_set_cap(struct gca_advisor *advisor, uint64_t cap_bytes)
{
    CALL(advisor);

    gca_client_set_cap(&advisor->client, cap_bytes);
}

void gca_advisor_set_siblings(struct gca_advisor *advisor, uint64_t bytes)
{
    CALL(advisor);

    advisor->client.sibling_bytes = bytes;
}

void gca_advisor_order_collection(struct gca_advisor *advisor, enum gca_reason reason)
{
    CALL(advisor);

    gca_scheduler_order(&advisor->client.scheduler, reason, false);
}

void gca_advisor_note_failure(struct gca_advisor *advisor, uint64_t request_bytes)
{
    CALL(advisor);

    gca_client_note_failure(&advisor->client, request_bytes, coarse_now());
}

void gca_advisor_defer_failures(struct gca_advisor *advisor)
{
    CALL(advisor);

    advisor->client.defers_failures = true;
}

void gca_advisor_set_stock(struct gca_advisor *advisor, const struct gca_stock_facts *facts)
{
    CALL(advisor);

    gca_client_set_stock(&advisor->client, facts);
}

uint64_t gca_advisor_cgroup_usage(struct gca_advisor *advisor)
{
    CALL(advisor);

    return gca_local_limits_usage_bytes(&advisor->client.local_limits);
}

void gca_advisor_expire_measurement(struct gca_advisor *advisor)
{
    CALL(advisor);

    gca_client_expire_measurement(&advisor->client);
}

void gca_advisor_forked(struct gca_advisor *advisor)
{
    int saved_errno = errno;
    /* The child has one thread, so it needs no lock. Taking the lock records the fork now, which
     * keeps the next call from making the ledger entries a second time. */
    bool locked = try_lock(advisor);

    gca_client_start_child(&advisor->client);
    if (locked)
        unlock(advisor);
    errno = saved_errno;
}

struct gca_plan_summary gca_advisor_summary(struct gca_advisor *advisor)
{
    CALL(advisor);
    const struct gca_client *client = &advisor->client;
    const struct gca_heap_view *heap = &client->scheduler.view;
    bool bounds_surplus = heap->plan.break_even_bytes != 0;
    uint64_t measured = client->measurement.share_bytes;
    uint64_t margin = SAFETY_MARGIN_FIXED + measured / SAFETY_MARGIN_DIVISOR;
    uint64_t reach = sat_add(measured, client->measurement.swap_bytes);

    return (struct gca_plan_summary){
        .headroom_bytes = sat_sub(heap->plan.collect_bytes, heap->after_collection.used_bytes),
        .stock_headroom_bytes = gca_stock_headroom(&heap->surplus.stock),
        .outside_bytes = client->measurement.outside_bytes,
        .outside_step_bytes = gca_surplus_outside_step(&heap->surplus),
        .pool_bytes = gca_client_pool(client),
        .over_surplus =
            bounds_surplus && gca_surplus_is_exceeded(&heap->surplus, &client->sizes, 0),
        .may_pass_stock = !bounds_surplus || gca_surplus_has_loan(&heap->surplus),
        .collect_bytes = heap->plan.collect_bytes,
        .share_bytes = heap->grant.share_bytes,
        .cap_bytes = heap->cap_bytes,
        .held_bytes = gca_summary_link_held(&client->summary, client->sizer.figures.live_bytes),
        .reach_bytes = reach,
        .process_ceiling_bytes =
            sat_sub(sat_add(reach, client->measurement.outside_bytes + margin / 2), OUTSIDE_OFFSET),
        .neighbour_bytes = client->measurement.neighbour_bytes,
        .divisor = heap->grant.policy.divisor,
        .reason = client->scheduler.advised.reason,
        .paging =
            (gca_exchange_is_joined(&client->exchange) && client->exchange.published.paging) ||
            heap->plan.reason == GCA_REASON_PAGING,
    };
}
