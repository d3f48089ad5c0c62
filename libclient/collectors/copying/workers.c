/* Starts and retires the helper threads, passes work between them, and detects termination. */
#include "collectors/copying/workers.h"

#include "system/cpus.h"
#include "system/process.h"
#include "system/thread.h"

#include <errno.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>

/* An idle worker looks for work for about as long as a sleep and a wake-up would take: 0.1 ms. */
#define SPINS 3000

/*
 * A helper that is not called for this long exits. So an idle program has no thread of ours, and
 * one whose own threads have all ended can end too.
 */
#define RETIREMENT_SECONDS 1

static void init_lock(struct gca_workers *workers)
{
    pthread_mutex_init(&workers->lock, NULL);
    pthread_cond_init(&workers->changed, NULL);
}

/* A worker's pages become resident only when it is first needed. */
static void prepare(struct gca_workers *workers, unsigned count)
{
    for (; workers->prepared < count; workers->prepared++) {
        struct gca_worker *worker = &workers->list[workers->prepared];

        worker->workers = workers;
        worker->bottom = worker->top = worker->stack;
    }
}

bool gca_workers_open(struct gca_workers *workers, struct gca_slot_log *log,
                      void (*work)(struct gca_worker *worker))
{
    workers->count = 1;
    workers->log = log;
    workers->work = work;
    if (!(workers->list = gca_map_table(GCA_WORKERS_MAX * sizeof(*workers->list))))
        return false;
    prepare(workers, 1);
    init_lock(workers);
    return true;
}

static void wake_sleepers(struct gca_workers *workers)
{
    if (!workers->sleeping)
        return;
    pthread_mutex_lock(&workers->lock);
    pthread_cond_broadcast(&workers->changed);
    pthread_mutex_unlock(&workers->lock);
}

void gca_workers_close(struct gca_workers *workers)
{
    if (!workers->list)
        return;
    workers->closing = true;
    wake_sleepers(workers);
    for (unsigned i = 1; i < workers->prepared; i++)
        if (workers->list[i].joinable)
            pthread_join(workers->list[i].thread, NULL);
    pthread_cond_destroy(&workers->changed);
    pthread_mutex_destroy(&workers->lock);
    munmap(workers->list, GCA_WORKERS_MAX * sizeof(*workers->list));
}

void gca_workers_forget_helpers(struct gca_workers *workers)
{
    for (unsigned i = 1; i < workers->prepared; i++)
        workers->list[i].joinable = workers->list[i].running = false;
    workers->sleeping = 0;
    init_lock(workers);
}

void gca_worker_share(struct gca_worker *worker)
{
    struct gca_workers *workers = worker->workers;

    if (atomic_load_explicit(&workers->working, memory_order_relaxed) >= workers->called)
        return;
    size_t count = min_u64((size_t)(worker->top - worker->bottom) / 2, GCA_OFFER_ENTRIES);
    if (count && worker->offered == 0) {
        memcpy(worker->offer, worker->bottom, count * sizeof(*worker->offer));
        worker->bottom += count;
        worker->offered = (int)count;
    } else if (!gca_log_may_have_work(workers->log)) {
        return;
    }
    wake_sleepers(workers);
}

/* Tries the worker's own offer first. */
bool gca_worker_steal(struct gca_worker *worker)
{
    struct gca_workers *workers = worker->workers;

    for (unsigned i = 0, called = workers->called; i < called; i++) {
        struct gca_worker *victim = &workers->list[((size_t)(worker - workers->list) + i) % called];
        int count = victim->offered;

        if (count > 0 && atomic_compare_exchange_strong(&victim->offered, &count, -1)) {
            worker->bottom = worker->stack;
            worker->top = mempcpy(worker->stack, victim->offer, (size_t)count * sizeof(uintptr_t));
            victim->offered = 0;
            return true;
        }
    }
    return false;
}

static bool sees_work(const struct gca_worker *worker)
{
    const struct gca_workers *workers = worker->workers;
    unsigned called = workers->called;

    if (!workers->working || worker - workers->list >= called)
        return false;
    for (unsigned i = 0; i < called; i++)
        if (workers->list[i].offered > 0)
            return true;
    return gca_log_may_have_work(workers->log);
}

/* The collecting thread is done when the trace is, and a helper when the heap is destroyed. */
static bool is_done(const struct gca_worker *worker)
{
    return worker == worker->workers->list ? !worker->workers->working : worker->workers->closing;
}

/* Returns false once the worker is done, or has retired. */
static bool wait_for_work(struct gca_worker *worker)
{
    struct gca_workers *workers = worker->workers;
    struct timespec deadline = {0};

    for (unsigned spin = 0; spin < SPINS && workers->called; spin++, gca_spin_pause())
        if (is_done(worker) || sees_work(worker))
            return !is_done(worker);

    timespec_get(&deadline, TIME_UTC);
    deadline.tv_sec += RETIREMENT_SECONDS;
    bool retires = false;
    pthread_mutex_lock(&workers->lock);
    workers->sleeping++;
    if (!is_done(worker) && !sees_work(worker))
        retires =
            pthread_cond_timedwait(&workers->changed, &workers->lock, &deadline) == ETIMEDOUT &&
            !workers->called;
    workers->sleeping--;
    worker->running = !retires;
    pthread_mutex_unlock(&workers->lock);
    return !retires && !is_done(worker);
}

/* A worker stops only when it finds no work anywhere, so the last to stop ends the trace. */
static void work_and_stop(struct gca_worker *worker)
{
    struct gca_workers *workers = worker->workers;

    /* A slow helper may have joined a later trace, which did not call it. */
    if (worker - workers->list < workers->called)
        workers->work(worker);
    if (--workers->working == 0 && worker != workers->list)
        wake_sleepers(workers);
}

static void join_while_needed(struct gca_worker *worker)
{
    struct gca_workers *workers = worker->workers;

    while (wait_for_work(worker)) {
        unsigned working = workers->working;

        if (working && sees_work(worker) &&
            atomic_compare_exchange_strong(&workers->working, &working, working + 1))
            work_and_stop(worker);
    }
}

static void *run_helper(void *worker)
{
    pthread_setname_np(pthread_self(), "gcadvisor-trace");
    join_while_needed(worker);
    return NULL;
}

/* Needs the lock. */
static bool start_helper(struct gca_worker *worker)
{
    if (worker->running)
        return true;
    if (worker->joinable)
        pthread_join(worker->thread, NULL);
    return worker->running = worker->joinable =
               gca_start_thread(&worker->thread, run_helper, worker, 0) == 0;
}

/* With no idle processor, a helper would lose its turn while it holds work that all wait for. */
static unsigned useful_workers(const struct gca_workers *workers)
{
    if (workers->count != GCA_WORKERS_AUTO)
        return workers->count;
    /* The program may have entered a sandbox since the helpers started. */
    if (gca_has_seccomp_filter())
        return 1;
    return (unsigned)min_u64(min_u64(GCA_WORKERS_MAX, gca_allowed_cpus()),
                             sat_add(gca_idle_cpus(), 1));
}

bool gca_workers_call(struct gca_workers *workers)
{
    unsigned wanted = useful_workers(workers), count = 1;

    prepare(workers, wanted);
    pthread_mutex_lock(&workers->lock);
    while (count < wanted && start_helper(&workers->list[count]))
        count++;
    workers->called = count > 1 ? count : 0;
    pthread_mutex_unlock(&workers->lock);
    return count > 1;
}

void gca_workers_run(struct gca_workers *workers)
{
    workers->working = 1;
    work_and_stop(workers->list);
    join_while_needed(workers->list);
}

void gca_workers_dismiss(struct gca_workers *workers)
{
    workers->called = 0;
}
