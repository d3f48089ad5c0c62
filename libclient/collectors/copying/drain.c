/* Feeds the workers from the roots, the slot log and the ephemerons, and calls the helpers. */
#include "collectors/copying/drain.h"

#include "collectors/copying/ephemerons.h"
#include "collectors/copying/scan.h"

/* Helpers are called after this many slices, which take about as long as waking them does. */
#define SERIAL_SLICES 16

/* Logged slots are read in batches of at least this many, so that their cache misses overlap. */
#define LOG_BATCH 64

/* Roots are followed once there are this many, so that helpers have enough to share. */
#define ROOT_BATCH 1024

/* Moves the next entries of the worker's group to its stack, which is empty. */
static void read_log(struct gca_worker *worker)
{
    struct gca_log_group *group = &worker->group;
    size_t count = 0;
    char *batch[LOG_BATCH + 64];

    while (group->frames && count < LOG_BATCH) {
        char *start;

        for (uint64_t bits = gca_log_take_word(worker->workers->log, group, &start); bits;
             bits &= bits - 1)
            __builtin_prefetch(batch[count++] = start + (size_t)__builtin_ctzll(bits) * GCA_WORD);
    }
    gca_scan_push_logged(worker, group->kind, batch, count);
}

/* Does one slice of the worker's own work or the log's. Returns false if there is none. */
static bool work_once(struct gca_worker *worker)
{
    if (worker->top == worker->bottom) {
        if (!worker->group.frames && !gca_log_take(worker->workers->log, &worker->group))
            return false;
        read_log(worker);
    }
    gca_scan_slice(worker);
    return true;
}

void gca_scan_in_parallel(struct gca_worker *worker)
{
    do
        while (work_once(worker))
            gca_worker_share(worker);
    while (gca_worker_steal(worker));
}

static void drain(struct gca_evacuator *evacuator)
{
    struct gca_workers *workers = &evacuator->copying->workers;

    /* A chain of ephemerons drains once for each link, and most such drains need no helper. */
    while (work_once(workers->list)) {
        if (++evacuator->serial_slices == SERIAL_SLICES && workers->count > 1)
            gca_workers_call(workers);
        if (workers->called &&
            (workers->list->top != workers->list->bottom || gca_log_may_have_work(workers->log))) {
            evacuator->parallel = true;
            gca_workers_run(workers);
            evacuator->parallel = false;
        }
    }
}

void gca_scan_slot(struct gca_evacuator *evacuator, gca_slot *slot)
{
    struct gca_worker *worker = evacuator->copying->workers.list;
    char *object = gca_scan_reach(worker, *slot);

    if (object != *slot)
        *slot = object;
    if (worker->top - worker->bottom >= ROOT_BATCH)
        drain(evacuator);
}

void gca_scan_finish(struct gca_evacuator *evacuator)
{
    struct gca_workers *workers = &evacuator->copying->workers;

    do {
        for (struct gca_ephemeron *ready; (ready = gca_ephemeron_next_ready(evacuator));)
            gca_scan_push_ephemeron(workers->list, ready);
        drain(evacuator);
        for (struct gca_worker *worker = workers->list; worker < workers->list + workers->prepared;
             worker++)
            for (struct gca_ephemeron *found; (found = worker->found);) {
                worker->found = found->next_pending;
                gca_ephemeron_await(evacuator, found);
            }
    } while (evacuator->ready);
}
