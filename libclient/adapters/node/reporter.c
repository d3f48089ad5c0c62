/* Reports after whole collections, at intervals while the heap allocates, and when woken. */
#include "adapters/node/reporter.h"

#include "advice/advisor.h"
#include "policy/tuning.h"
#include "system/process.h"

#include <poll.h>
#include <signal.h>
#include <sys/eventfd.h>

/* V8 can allocate Buffers and old objects with no collection to tell us. So an active heap is
 * visited each time that it could have filled 1/DIVISOR of its spare share at its latest rate,
 * within these bounds. The shorter one keeps the cost to a few percent of one CPU. */
#define PERIOD_DIVISOR 8
#define PERIOD_MIN_NS (2 * MILLISECOND)
#define PERIOD_MAX_NS (20 * MILLISECOND)
/* A heap counts as active for this long after it has made progress. That outlasts most pauses. */
#define ACTIVE_NS (250 * MILLISECOND)
/* Less external memory than this cannot mislead the share, so it is not checked. */
#define EXTERNAL_CHECKED_BYTES (4 * MIB)
/* The advisor's readers keep their buffers on the stack, and glibc puts thread-local data there. */
#define STACK_BYTES (512 * KIB)

/* The sum of claimed_bytes over the heaps of this process. */
static _Atomic uint64_t all_claimed_bytes;

static void claim(struct reporter *reporter, uint64_t bytes)
{
    all_claimed_bytes += bytes - reporter->claimed_bytes;
    reporter->claimed_bytes = bytes;
}

/* A Buffer that was never written to, or a WebAssembly memory, is mostly not resident. */
static uint64_t find_untouched(const struct reporter *reporter, uint64_t spaces_bytes,
                               uint64_t external_bytes)
{
    uint64_t others = all_claimed_bytes - reporter->claimed_bytes;
    struct gca_process process;

    if (external_bytes < EXTERNAL_CHECKED_BYTES || gca_process_read(0, &process) < 0)
        return 0;
    return sat_sub(external_bytes, sat_sub(process.resident_bytes, others + spaces_bytes));
}

static void set_period(struct reporter *reporter, uint64_t tenured_bytes, uint64_t spare_bytes,
                       uint64_t now_ns)
{
    uint64_t growth = max_u64(sat_sub(tenured_bytes, reporter->tenured_bytes), 1);
    uint64_t period = sat_scale(now_ns - reporter->report_ns,
                                (double)spare_bytes / PERIOD_DIVISOR / (double)growth);

    /* A collection hides the growth before it, so the period lengthens only by degrees. */
    reporter->period_ns = clamp(min_u64(period, reporter->period_ns + PERIOD_MIN_NS / 2),
                                PERIOD_MIN_NS, PERIOD_MAX_NS);
    reporter->report_ns = now_ns;
    reporter->tenured_bytes = tenured_bytes;
}

static void report(struct reporter *reporter)
{
    struct gca_target target = {.size = sizeof(target)};
    uint64_t now_ns = clock_ns(CLOCK_MONOTONIC);

    pthread_mutex_lock(&reporter->lock);
    struct history history = reporter->history;
    struct v8_sizes sizes = history.now;
    sizes.external_bytes += reporter->history_left_out_bytes;
    bool sampled = reporter->sampled;
    reporter->sampled = false;

    pthread_mutex_unlock(&reporter->lock);

    /* Buffers that were freed since the sample look untouched, so it takes two samples to show it.
     */
    uint64_t untouched = find_untouched(reporter, sizes.resident_bytes, sizes.external_bytes);
    if (sampled) {
        reporter->untouched_bytes = min_u64(untouched, reporter->last_untouched_bytes);
        reporter->last_untouched_bytes = untouched;
    }
    struct gca_figures figures = history_figures(&history);
    uint64_t resident = sizes.resident_bytes + sizes.external_bytes - untouched;
    figures.heap_bytes = min_u64(figures.heap_bytes, resident);
    figures.used_bytes = min_u64(figures.used_bytes, resident);
    figures.live_bytes = min_u64(figures.live_bytes, resident);
    /* A heap that we do not size has no surplus. */
    if (reporter->by_hand)
        figures.default_bytes = 0;
    claim(reporter, figures.heap_bytes);
    gca_advisor_set_siblings(reporter->advisor, all_claimed_bytes - figures.heap_bytes);
    gca_report_figures(reporter->advisor, &figures, &target);
    struct gca_plan_summary plan = gca_advisor_summary(reporter->advisor);
    target.share_bytes = min_u64(target.share_bytes, min_u64(plan.cap_bytes, plan.held_bytes));

    pthread_mutex_lock(&reporter->lock);
    if (target.action == GCA_CONTINUE || reporter->target.action == GCA_RELEASE)
        target.action = reporter->target.action;
    reporter->target = target;
    reporter->target_default_bytes =
        history_default_bytes(&history) - history_unfilled_bytes(&history);

    if (figures.allocated_bytes - reporter->progress_bytes >= PROGRESS_BYTES) {
        reporter->progress_bytes = figures.allocated_bytes;
        reporter->progress_ns = now_ns;
    }
    reporter->active = now_ns - reporter->progress_ns < ACTIVE_NS;
    pthread_mutex_unlock(&reporter->lock);
    set_period(reporter, history_tenured_bytes(&history),
               sat_sub(target.share_bytes, figures.heap_bytes), now_ns);
}

/* Both threads use the descriptor, so each checks it in a copy of the structure. */
static int wakeup_fd(const struct reporter *reporter)
{
    struct gca_checked_fd wakeup = reporter->wakeup;

    return gca_checked_fd_get(&wakeup);
}

static void *run(void *data)
{
    struct reporter *reporter = data;

    for (;;) {
        struct pollfd sources[] = {{wakeup_fd(reporter), POLLIN},
                                   {gca_urgent_fd(reporter->advisor), POLLIN}};
        /* Without either descriptor, polling takes its place. */
        bool periodic = reporter->active || sources[0].fd < 0 || sources[1].fd < 0;
        eventfd_t count;

        poll(sources, COUNT_OF(sources), periodic ? (int)(reporter->period_ns / MILLISECOND) : -1);
        if (sources[0].revents)
            eventfd_read(wakeup_fd(reporter), &count);
        if (reporter->stopping)
            break;
        report(reporter);
        if (!reporter->active)
            flags_withdraw(&reporter->marking_vote);
        reporter_request_visit(reporter);
    }
    return NULL;
}

static bool start_thread(struct reporter *reporter)
{
    pthread_attr_t attributes;
    sigset_t all, saved;

    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &saved);
    int error = pthread_create(&reporter->thread, &attributes, run, reporter);
    pthread_sigmask(SIG_SETMASK, &saved, NULL);
    pthread_attr_destroy(&attributes);
    if (!error)
        pthread_setname_np(reporter->thread, "gcadvisor");
    return !error;
}

bool reporter_start(struct reporter *reporter)
{
    reporter->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    if (gca_checked_fd_adopt(&reporter->wakeup, eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) < 0)
        return false;
    reporter->period_ns = PERIOD_MAX_NS;
    report(reporter);
    if (start_thread(reporter))
        return true;
    claim(reporter, 0);
    gca_checked_fd_close(&reporter->wakeup);
    return false;
}

void reporter_stop(struct reporter *reporter)
{
    reporter->stopping = true;
    eventfd_write(wakeup_fd(reporter), 1);
    pthread_join(reporter->thread, NULL);
    flags_withdraw(&reporter->marking_vote);
    claim(reporter, 0);
    gca_checked_fd_close(&reporter->wakeup);
}

struct v8_sizes reporter_measure(struct reporter *reporter, struct v8_isolate *isolate)
{
    struct v8_sizes sizes = v8_measure(isolate);

    reporter->left_out_bytes = min_u64(reporter->untouched_bytes, sizes.external_bytes);
    sizes.external_bytes -= reporter->left_out_bytes;
    return sizes;
}

struct gca_target reporter_exchange(struct reporter *reporter, const struct history *history)
{
    pthread_mutex_lock(&reporter->lock);
    bool due = history->whole_collections != reporter->history.whole_collections ||
               (!reporter->active &&
                history->allocated_bytes - reporter->progress_bytes >= PROGRESS_BYTES);
    struct gca_target target = reporter->target;
    uint64_t rise = sat_sub(history_default_bytes(history), reporter->target_default_bytes);

    reporter->history = *history;
    reporter->sampled = true;
    reporter->history_left_out_bytes = reporter->left_out_bytes;
    pthread_mutex_unlock(&reporter->lock);
    if (due)
        eventfd_write(wakeup_fd(reporter), 1);
    /* The target will rise with the default size, as the old space fills its default headroom. */
    target.target_bytes =
        clamp(target.share_bytes, target.target_bytes, sat_add(target.target_bytes, rise));
    return target;
}

void reporter_request_visit(struct reporter *reporter)
{
    if (!atomic_exchange(&reporter->visit_pending, true))
        v8.interrupt(reporter->environment, reporter->visit, NULL);
}

enum gca_action reporter_take_action(struct reporter *reporter)
{
    pthread_mutex_lock(&reporter->lock);
    enum gca_action action = reporter->target.action;
    reporter->target.action = GCA_CONTINUE;
    pthread_mutex_unlock(&reporter->lock);
    return action;
}
