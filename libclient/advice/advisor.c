/* The public advice API: locking, fork, and the caller's structures. */
#include "advice/advisor.h"

#include "system/error.h"
#include "system/text.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define BUSY_BUDGET (64 * KIB)

/* Always served by the vDSO, whatever the machine's clock source. */
static uint64_t coarse_now(void)
{
    return clock_ns(CLOCK_MONOTONIC_COARSE);
}

static bool try_lock(struct gca_advisor *advisor)
{
    struct gca_process_local *local = advisor->local;

    if (local->pid && local->pid != getpid())
        *local = (struct gca_process_local){.pid = getpid()};
    if (atomic_exchange_explicit(&local->locked, true, memory_order_acquire))
        return false;
    /* Another thread may have been halfway through an update at the fork. All that it can have
     * left are stale numbers and descriptors, which are checked before every use. */
    if (!local->ours) {
        local->ours = true;
        advisor->inherited = true;
        advisor->updated = false;
        advisor->update_due_ns = 0;
    }
    return true;
}

static void unlock(struct gca_advisor *advisor)
{
    atomic_store_explicit(&advisor->local->locked, false, memory_order_release);
}

/* A call that may make system calls. It keeps errno, and is no cancellation point. */
struct call {
    struct gca_advisor *advisor;
    int saved_errno;
    int cancel_state;
};

static struct call begin_call(struct gca_advisor *advisor)
{
    struct call call = {advisor, errno, 0};

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &call.cancel_state);
    /* No futex: whoever unlocked would have to wake the waiter, and gca_ask must not. */
    while (advisor && !try_lock(advisor))
        nanosleep(&(struct timespec){.tv_nsec = 20000}, NULL);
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

static struct gca_sizes sizes_of(const struct gca_usage *given)
{
    struct gca_usage usage;
    struct gca_sizes sizes;

    gca_copy_sized(&usage, sizeof(usage), given, given->size);
    sizes.used_bytes = usage.used_bytes;
    sizes.occupied_bytes = most(usage.occupied_bytes, sizes.used_bytes);
    sizes.heap_bytes = most(usage.heap_bytes, sizes.occupied_bytes);
    sizes.capacity_bytes = most(usage.capacity_bytes, sizes.heap_bytes);
    sizes.reserve_bytes = least(usage.reserve_bytes, sizes.used_bytes);
    sizes.unbacked_bytes = least(sizes.heap_bytes - usage.heap_bytes, sizes.reserve_bytes);
    return sizes;
}

static struct gca_process_local *map_process_local(void)
{
    struct gca_process_local *local =
        mmap(NULL, sizeof(*local), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (local == MAP_FAILED)
        return NULL;
    local->ours = true;
    if (madvise(local, sizeof(*local), MADV_WIPEONFORK) < 0)
        local->pid = getpid();
    return local;
}

int gca_advisor_create(const struct gca_options *options, const struct gca_settings *settings,
                       struct gca_advisor **result)
{
    CALL(NULL);
    struct gca_advisor *advisor = calloc(1, sizeof(*advisor));
    char *log_path = settings->log_path ? strdup(settings->log_path) : NULL;

    if (!advisor || (settings->log_path && !log_path) || !(advisor->local = map_process_local())) {
        free(log_path);
        free(advisor);
        return -ENOMEM;
    }
    struct gca_registration *registration = &advisor->link.registration;
    registration->header = GCA_HEADER(GCA_MESSAGE_REGISTER, struct gca_registration);
    gca_text_clean(registration->name, GCA_NAME_MAX,
                   options->name ? options->name : program_invocation_short_name, GCA_REQUEST_MAX);
    gca_text_clean(registration->collector, GCA_COLLECTOR_MAX,
                   options->collector ? options->collector : "custom", GCA_REQUEST_MAX);
    advisor->link.address = settings->address;
    advisor->chosen_policy = settings->policy;
    advisor->chosen_surplus = settings->surplus;
    advisor->cap_bytes = settings->cap_bytes;
    advisor->log_path = log_path;

    uint64_t now_ns = coarse_now();
    gca_scheduler_init(&advisor->scheduler, &(struct gca_grant){0}, settings->cap_bytes, now_ns);
    advisor->scheduler.self_sizing = settings->self_sizing;
    gca_pressure_open(&advisor->pressure);
    gca_advisor_refresh(advisor, now_ns);
    *result = advisor;
    return 0;
}

int gca_register(const struct gca_options *given, struct gca_advisor **advisor)
{
    struct gca_options options = {0};
    struct gca_settings settings;
    char complaint[GCA_COMPLAINT_MAX];

    if (given && given->size < sizeof(given->size))
        return gca_fail(-EINVAL, "options.size is not set");
    if (given)
        gca_copy_sized(&options, sizeof(options), given, given->size);
    if (gca_settings_read(&options, &settings, complaint) < 0)
        return gca_fail(-EINVAL, "%s", complaint);
    if (gca_advisor_create(&options, &settings, advisor) < 0)
        return gca_fail(-ENOMEM, "out of memory");
    return 0;
}

void gca_unregister(struct gca_advisor *advisor)
{
    CALL(NULL);

    if (!advisor)
        return;
    try_lock(advisor);
    if (advisor->inherited)
        gca_link_disown(&advisor->link);
    else
        gca_link_end(&advisor->link);
    gca_advisor_write_log(advisor);
    gca_loan_close(&advisor->loan);
    gca_wakeup_close(&advisor->wakeup);
    gca_pressure_close(&advisor->pressure);
    munmap(advisor->local, sizeof(*advisor->local));
    free(advisor->log_path);
    free(advisor);
}

/* The answer for a thread that finds another one inside the advisor. */
static struct gca_verdict last_known(struct gca_advisor *advisor, const struct gca_sizes *sizes,
                                     uint64_t request_bytes)
{
    uint64_t needed = plus(sizes->occupied_bytes, request_bytes);
    uint64_t due = atomic_load_explicit(&advisor->collect_bytes, memory_order_relaxed);
    uint64_t cap = atomic_load_explicit(&advisor->cap_bytes, memory_order_relaxed);
    struct gca_verdict verdict = {.reason = GCA_REASON_BUSY};

    /* gca_update waits its turn, so the question comes again once the other thread is done. */
    if (plus(sizes->used_bytes, request_bytes) > due || needed > least(sizes->capacity_bytes, cap))
        verdict.action = GCA_UPDATE;
    else
        verdict.budget_bytes = least(BUSY_BUDGET, least(sizes->capacity_bytes, cap) - needed);
    return verdict;
}

/* How much a client allocates before it measures again. */
static uint64_t stride_for(uint64_t available_bytes)
{
    return clamp(least(available_bytes / STRIDE_DIVISOR,
                       STRIDE_FIXED + available_bytes / STRIDE_AMPLE_DIVISOR),
                 STRIDE_MIN, STRIDE_MAX);
}

/* Only the first failure after each collection, so that a program which retries floods no log. */
static bool record_failure(struct gca_advisor *advisor, uint64_t request_bytes, uint64_t now_ns)
{
    const struct gca_decision *last =
        &advisor->recent[advisor->statistics.decisions % GCA_LOG_SLOTS];

    if (last->action == GCA_OUT_OF_MEMORY)
        return false;
    gca_advisor_record(advisor, gca_scheduler_refusal(&advisor->scheduler, &advisor->sizes,
                                                      request_bytes, now_ns));
    return true;
}

static struct gca_verdict decide(struct gca_advisor *advisor, const struct gca_sizes *sizes,
                                 uint64_t request_bytes)
{
    uint64_t now_ns = coarse_now();
    uint64_t stride = stride_for(advisor->finding.available_bytes);
    bool updated = advisor->updated;

    advisor->traffic_bytes =
        plus(advisor->traffic_bytes, minus(sizes->used_bytes, advisor->sizes.used_bytes));
    advisor->sizes = *sizes;
    bool stale =
        now_ns >= advisor->update_due_ns || plus(advisor->traffic_bytes, request_bytes) >= stride ||
        advisor->statistics.wanted_loan_bytes / SURPLUS_RENEW_FACTOR > advisor->sought_loan_bytes;
    /* Right after an update, even a request longer than the stride gets its answer. */
    if (stale && (!updated || advisor->traffic_bytes >= stride ||
                  now_ns >= plus(advisor->update_due_ns, SECOND)))
        return (struct gca_verdict){.action = GCA_UPDATE, .reason = GCA_REASON_STALE};

    advisor->updated = false;
    gca_advisor_heed_daemon(advisor, now_ns);
    struct gca_verdict verdict =
        gca_scheduler_decide(&advisor->scheduler, sizes, request_bytes, now_ns);
    verdict.budget_bytes =
        least(verdict.budget_bytes, minus(stride, plus(advisor->traffic_bytes, request_bytes)));
    if (verdict.action == GCA_OUT_OF_MEMORY && !advisor->reports_failures)
        record_failure(advisor, request_bytes, now_ns);
    gca_advisor_publish(advisor);
    return verdict;
}

enum gca_action gca_ask(struct gca_advisor *advisor, const struct gca_usage *usage,
                        uint64_t request_bytes, struct gca_advice *advice)
{
    struct gca_sizes sizes = sizes_of(usage);
    struct gca_verdict verdict;
    uint32_t flags = 0;

    if (try_lock(advisor)) {
        verdict = decide(advisor, &sizes, request_bytes);
        flags = (gca_advisor_is_joined(advisor) && !advisor->inherited ? GCA_JOINED : 0) |
                (advisor->scheduler.adaptive.roomy ? GCA_ROOMY : 0) |
                (advisor->scheduler.grant.tight ? GCA_TIGHT : 0);
        atomic_store_explicit(&advisor->flags, flags, memory_order_relaxed);
        unlock(advisor);
    } else {
        verdict = last_known(advisor, &sizes, request_bytes);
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

static void count_collection(struct gca_statistics *statistics, uint64_t pause_ns)
{
    statistics->collections++;
    statistics->pause_total_ns = plus(statistics->pause_total_ns, pause_ns);
    statistics->pause_max_ns = most(statistics->pause_max_ns, pause_ns);
}

static void end_cycle(struct gca_advisor *advisor, const struct gca_usage *after,
                      uint64_t used_before_bytes, uint64_t pause_ns)
{
    uint64_t now_ns = coarse_now();

    advisor->sizes = sizes_of(after);
    gca_advisor_record(advisor, gca_scheduler_collected(&advisor->scheduler, &advisor->sizes,
                                                        used_before_bytes, pause_ns, now_ns));
    gca_advisor_refresh(advisor, now_ns);
}

void gca_report_collection(struct gca_advisor *advisor, const struct gca_usage *after,
                           uint64_t used_before_bytes, uint64_t pause_ns)
{
    CALL(advisor);

    count_collection(&advisor->statistics, pause_ns);
    end_cycle(advisor, after, used_before_bytes, pause_ns);
}

void gca_advisor_count_collection(struct gca_advisor *advisor, uint64_t pause_ns)
{
    CALL(advisor);

    count_collection(&advisor->statistics, pause_ns);
    /* Its use may never rise, yet a heap that needs collecting is not quiet. */
    advisor->scheduler.idle.busy_ns = coarse_now();
}

void gca_advisor_end_cycle(struct gca_advisor *advisor, const struct gca_usage *after,
                           uint64_t used_before_bytes, uint64_t pause_ns)
{
    CALL(advisor);

    end_cycle(advisor, after, used_before_bytes, pause_ns);
}

void gca_update(struct gca_advisor *advisor, const struct gca_usage *usage)
{
    CALL(advisor);
    struct gca_sizes before = advisor->sizes;
    struct gca_decision record;
    uint64_t now_ns = coarse_now();

    advisor->sizes = sizes_of(usage);
    if (gca_scheduler_resized(&advisor->scheduler, &before, &advisor->sizes, now_ns, &record))
        gca_advisor_record(advisor, record);
    gca_advisor_refresh(advisor, now_ns);
}

int gca_urgent_fd(struct gca_advisor *advisor)
{
    CALL(advisor);
    uint64_t now_ns = coarse_now();

    if (advisor->inherited)
        gca_advisor_refresh(advisor, now_ns);
    int fd = gca_wakeup_open(&advisor->wakeup);
    if (fd >= 0)
        gca_advisor_watch_sources(advisor, now_ns);
    return fd;
}

void gca_advisor_set_cap(struct gca_advisor *advisor, uint64_t cap_bytes)
{
    CALL(advisor);

    advisor->cap_bytes = advisor->scheduler.cap_bytes = cap_bytes;
    gca_advisor_regrant(advisor);
}

void gca_advisor_order_collection(struct gca_advisor *advisor, enum gca_reason reason)
{
    CALL(advisor);

    gca_scheduler_order(&advisor->scheduler, reason, false);
}

void gca_advisor_note_failure(struct gca_advisor *advisor, uint64_t request_bytes)
{
    CALL(advisor);
    uint64_t now_ns = coarse_now();

    if (record_failure(advisor, request_bytes, now_ns))
        gca_advisor_refresh(advisor, now_ns);
}

void gca_advisor_set_stock(struct gca_advisor *advisor, const struct gca_stock_facts *facts)
{
    CALL(advisor);
    struct gca_surplus *surplus = &advisor->scheduler.surplus;

    if (facts->steerable && !surplus->stock.facts.steerable) {
        advisor->update_due_ns = 0;
        advisor->updated = false;
    }
    surplus->bounded = true;
    surplus->departed |= facts->replaced;
    surplus->stock.facts = *facts;
    gca_advisor_regrant(advisor);
}

uint64_t gca_advisor_glance(struct gca_advisor *advisor)
{
    CALL(advisor);

    return gca_local_limits_usage_bytes(&advisor->local_limits);
}

void gca_advisor_expire(struct gca_advisor *advisor)
{
    CALL(advisor);

    advisor->measurement_due_ns = advisor->update_due_ns = 0;
    advisor->updated = false;
}

/* The child has one thread, so this takes no lock. */
void gca_advisor_forked(struct gca_advisor *advisor)
{
    struct gca_surplus *surplus = &advisor->scheduler.surplus;
    int saved_errno = errno;

    gca_loan_inherit(&advisor->loan, &advisor->local_limits,
                     gca_surplus_held(surplus, &advisor->sizes));
    gca_surplus_forked(surplus);
    errno = saved_errno;
}

struct gca_outlook gca_advisor_outlook(struct gca_advisor *advisor)
{
    CALL(advisor);
    const struct gca_scheduler *scheduler = &advisor->scheduler;

    return (struct gca_outlook){
        .headroom_bytes = minus(scheduler->plan.collect_bytes, scheduler->after.used_bytes),
        .stock_headroom_bytes = gca_stock_headroom(&scheduler->surplus.stock),
        .outside_bytes = advisor->finding.outside_bytes,
        .outside_step_bytes = gca_surplus_outside_step(&scheduler->surplus),
        .pool_bytes = gca_advisor_is_blind(advisor)
                          ? 0
                          : gca_loan_pool(&advisor->local_limits, advisor->chosen_surplus),
        .over_surplus = scheduler->plan.payoff_bytes &&
                        gca_surplus_is_exceeded(&scheduler->surplus, &advisor->sizes, 0),
        .may_pass_stock =
            !scheduler->plan.payoff_bytes || gca_surplus_has_loan(&scheduler->surplus),
        .collect_bytes = scheduler->plan.collect_bytes,
        .share_bytes = scheduler->grant.share_bytes,
        .cap_bytes = scheduler->cap_bytes,
        .divisor = scheduler->grant.policy.divisor,
        .reason = scheduler->advised.reason,
        .paging = (gca_advisor_is_joined(advisor) && advisor->published.paging) ||
                  scheduler->plan.reason == GCA_REASON_PAGING,
    };
}
