/* Starts and joins the marker threads, shares work between them, and detects termination. */
#include "collectors/marksweep/marker_threads.h"

#include "system/check.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

/* A marker scans this much between two looks at whether another one needs work. */
#define SLICE_BYTES (32 * KIB)
/* The pool is small, because entries are copied in and out under the lock. */
#define POOL_ENTRIES 256

struct gca_marker_threads {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct gca_mark_entry pool[POOL_ENTRIES];
    size_t pooled;
    unsigned working;        /* markers that may have entries on their stacks */
    atomic_bool work_wanted; /* a marker waits, and the pool is empty */
    bool stopping;
    unsigned count;
    struct marker_thread {
        pthread_t id;
        struct gca_marker_threads *group;
        struct gca_marker *marker;
    } list[GCA_MARKERS_MAX];
};

static void share_work(struct gca_marker_threads *threads, struct gca_mark_stack *stack)
{
    size_t depth = gca_mark_stack_depth(stack);

    pthread_mutex_lock(&threads->lock);
    size_t count = min_u64(depth / 2, POOL_ENTRIES - threads->pooled);
    memcpy(threads->pool + threads->pooled, stack->bottom, count * sizeof(*threads->pool));
    threads->pooled += count;
    threads->work_wanted = false;
    pthread_cond_broadcast(&threads->changed);
    pthread_mutex_unlock(&threads->lock);
    memmove(stack->bottom, stack->bottom + count, (depth - count) * sizeof(*threads->pool));
    stack->top -= count;
}

static void drain_and_share(struct gca_marker_threads *threads, struct gca_marker *marker)
{
    while (!gca_mark_drain_stack(marker, SLICE_BYTES))
        if (atomic_load_explicit(&threads->work_wanted, memory_order_relaxed) &&
            gca_mark_stack_depth(&marker->stack) > 1)
            share_work(threads, &marker->stack);
}

static void begin_working(struct gca_marker_threads *threads)
{
    pthread_mutex_lock(&threads->lock);
    threads->working++;
    pthread_mutex_unlock(&threads->lock);
}

/* The invariants, under the lock, once the collecting thread finds no more work. */
static void check_termination(const struct gca_marker_threads *threads)
{
    GCA_CHECK(threads->working == 0 && threads->pooled == 0);
    for (unsigned i = 0; i < threads->count; i++)
        GCA_CHECK(gca_mark_stack_depth(&threads->list[i].marker->stack) == 0);
}

/* Refills an empty stack from the pool, waiting if need be. Returns false for the collecting thread
 * once no marker is working, and for a marker thread once it must exit. */
static bool take_work(struct gca_marker_threads *threads, struct gca_mark_stack *stack,
                      bool is_collecting_thread)
{
    pthread_mutex_lock(&threads->lock);
    if (--threads->working == 0)
        pthread_cond_broadcast(&threads->changed);
    while (!threads->pooled && (is_collecting_thread ? threads->working > 0 : !threads->stopping)) {
        threads->work_wanted = true;
        pthread_cond_wait(&threads->changed, &threads->lock);
    }
    size_t count = min_u64(threads->pooled, threads->pooled / threads->count + 1);
    threads->pooled -= count;
    memcpy(stack->bottom, threads->pool + threads->pooled, count * sizeof(*threads->pool));
    stack->top = stack->bottom + count;
    threads->working += count > 0;
    if (is_collecting_thread && !count)
        GCA_RUN_CHECK(check_termination(threads));
    pthread_mutex_unlock(&threads->lock);
    return count > 0;
}

static void *run_marker_thread(void *argument)
{
    const struct marker_thread *self = argument;

    self->marker->parallel = true;
    begin_working(self->group);
    while (take_work(self->group, &self->marker->stack, false))
        drain_and_share(self->group, self->marker);
    return NULL;
}

struct gca_marker_threads *gca_marker_threads_start(struct gca_marking *marking, unsigned markers)
{
    struct gca_marker_threads *threads = markers > 1 ? calloc(1, sizeof(*threads)) : NULL;
    pthread_attr_t attributes;
    sigset_t all;

    if (!threads)
        return NULL;
    pthread_mutex_init(&threads->lock, NULL);
    pthread_cond_init(&threads->changed, NULL);
    /* The program's signal handlers must not run on our threads. */
    sigfillset(&all);
    pthread_attr_init(&attributes);
    pthread_attr_setsigmask_np(&attributes, &all);
    pthread_mutex_lock(&threads->lock);
    for (; threads->count + 1 < markers; threads->count++) {
        struct marker_thread *thread = &threads->list[threads->count];

        thread->group = threads;
        thread->marker = &marking->markers[threads->count + 1];
        if (pthread_create(&thread->id, &attributes, run_marker_thread, thread) != 0)
            break;
    }
    pthread_mutex_unlock(&threads->lock);
    pthread_attr_destroy(&attributes);
    return threads;
}

/* Only while no other marker works. Returns false if there is nothing to scan. */
static bool refill_from_queue(struct gca_marker *marker)
{
    while (gca_mark_stack_depth(&marker->stack) < GCA_MARK_STACK_ENTRIES / 2 &&
           gca_mark_queue_take(&marker->marking->queue, &marker->stack))
        continue;
    return gca_mark_stack_depth(&marker->stack) > 0;
}

void gca_marker_threads_drain(struct gca_marker_threads *threads, struct gca_marking *marking)
{
    struct gca_marker *marker = marking->markers;

    /* Queueing visits one frame at a time, so it uses one marker. */
    marker->parallel = threads && threads->count && !marking->queueing;
    while (marker->parallel && refill_from_queue(marker)) {
        begin_working(threads);
        do
            drain_and_share(threads, marker);
        while (take_work(threads, &marker->stack, true));
    }
    marker->parallel = false;
    gca_mark_drain(marker, UNLIMITED);
}

void gca_marker_threads_stop(struct gca_marker_threads *threads)
{
    if (!threads)
        return;
    pthread_mutex_lock(&threads->lock);
    threads->stopping = true;
    pthread_cond_broadcast(&threads->changed);
    pthread_mutex_unlock(&threads->lock);
    for (unsigned i = 0; i < threads->count; i++)
        pthread_join(threads->list[i].id, NULL);
    pthread_cond_destroy(&threads->changed);
    pthread_mutex_destroy(&threads->lock);
    free(threads);
}
