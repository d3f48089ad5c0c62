/*
 * Parallel marking. The helpers last for one collection, so a program never finds a thread of ours
 * at a fork or at its exit. A marker that has plenty hands the older half to those that have none.
 */
#include "collectors/marksweep/state.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

#define STINT (32 * KIB)
#define POOL_RANGES 256

struct gca_crew {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct gca_range pool[POOL_RANGES];
    size_t pooled;
    unsigned working;
    atomic_bool hungry; /* a marker waits, and the pool is empty */
    bool dismissed;
    unsigned hired;
    pthread_t threads[GCA_MARKERS_MAX];
};

static void share(struct gca_crew *crew, struct gca_marker *marker)
{
    size_t held = (size_t)(marker->top - marker->bottom);

    pthread_mutex_lock(&crew->lock);
    size_t count = least(held / 2, POOL_RANGES - crew->pooled);
    memcpy(crew->pool + crew->pooled, marker->bottom, count * sizeof(*crew->pool));
    crew->pooled += count;
    crew->hungry = false;
    pthread_cond_broadcast(&crew->changed);
    pthread_mutex_unlock(&crew->lock);
    memmove(marker->bottom, marker->bottom + count, (held - count) * sizeof(*crew->pool));
    marker->top -= count;
}

static void work(struct gca_crew *crew, struct gca_marker *marker)
{
    while (!gca_mark_drain_stack(marker, STINT))
        if (atomic_load_explicit(&crew->hungry, memory_order_relaxed) &&
            marker->top - marker->bottom > 1)
            share(crew, marker);
}

/* A helper waits until it is dismissed; the leader, only until nobody works. */
static bool find_work(struct gca_crew *crew, struct gca_marker *marker, bool leader)
{
    pthread_mutex_lock(&crew->lock);
    if (--crew->working == 0)
        pthread_cond_broadcast(&crew->changed);
    while (!crew->pooled && (leader ? crew->working > 0 : !crew->dismissed)) {
        crew->hungry = true;
        pthread_cond_wait(&crew->changed, &crew->lock);
    }
    size_t count = least(crew->pooled, crew->pooled / crew->hired + 1);
    crew->pooled -= count;
    memcpy(marker->bottom, crew->pool + crew->pooled, count * sizeof(*crew->pool));
    marker->top = marker->bottom + count;
    crew->working += count > 0;
    pthread_mutex_unlock(&crew->lock);
    return count > 0;
}

static void *help(void *argument)
{
    struct gca_marker *marker = argument;
    struct gca_crew *crew = marker->gc->marking.crew;

    marker->shared = true;
    pthread_mutex_lock(&crew->lock);
    crew->working++;
    pthread_mutex_unlock(&crew->lock);
    while (find_work(crew, marker, false))
        work(crew, marker);
    return NULL;
}

void gca_crew_hire(struct gca_marksweep *gc, unsigned markers)
{
    struct gca_crew *crew = markers > 1 ? calloc(1, sizeof(*crew)) : NULL;
    pthread_attr_t attributes;
    sigset_t all;

    if (!(gc->marking.crew = crew))
        return;
    pthread_mutex_init(&crew->lock, NULL);
    pthread_cond_init(&crew->changed, NULL);
    sigfillset(&all);
    pthread_attr_init(&attributes);
    pthread_attr_setsigmask_np(&attributes, &all);
    pthread_mutex_lock(&crew->lock);
    while (crew->hired + 1 < markers &&
           pthread_create(&crew->threads[crew->hired], &attributes, help,
                          &gc->marking.marker[crew->hired + 1]) == 0)
        crew->hired++;
    pthread_mutex_unlock(&crew->lock);
    pthread_attr_destroy(&attributes);
}

static bool take_queued(struct gca_marker *marker)
{
    while (marker->top - marker->bottom < GCA_STACK_RANGES / 2 && gca_queue_take(marker))
        continue;
    return marker->top != marker->bottom;
}

void gca_crew_drain(struct gca_marksweep *gc)
{
    struct gca_marker *marker = gc->marking.marker;
    struct gca_crew *crew = gc->marking.crew;

    marker->shared = crew && crew->hired && !gc->marking.queueing;
    while (marker->shared && take_queued(marker)) {
        pthread_mutex_lock(&crew->lock);
        crew->working++;
        pthread_mutex_unlock(&crew->lock);
        do
            work(crew, marker);
        while (find_work(crew, marker, true));
    }
    marker->shared = false;
    gca_mark_drain(marker, UNLIMITED);
}

void gca_crew_dismiss(struct gca_marksweep *gc)
{
    struct gca_crew *crew = gc->marking.crew;

    if (!crew)
        return;
    pthread_mutex_lock(&crew->lock);
    crew->dismissed = true;
    pthread_cond_broadcast(&crew->changed);
    pthread_mutex_unlock(&crew->lock);
    for (unsigned i = 0; i < crew->hired; i++)
        pthread_join(crew->threads[i], NULL);
    pthread_cond_destroy(&crew->changed);
    pthread_mutex_destroy(&crew->lock);
    free(crew);
    gc->marking.crew = NULL;
}
