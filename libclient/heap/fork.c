/* Keeps heaps usable in a forked child, which has only the forking thread; and reports the exit. */
#include "heap/fork.h"

#include "heap/world.h"

#include <string.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static GCA_LIST(gca_heap) heaps;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static int handlers_error;

/* With every heap's lock held, no collection is in progress at the fork. */
static void before_fork(void)
{
    struct gca_heap *heap;

    pthread_mutex_lock(&lock);
    GCA_LIST_FOR_EACH(heap, &heaps, link)
        if (!heap->host_locks_for_fork)
            gca_heap_lock(heap);
}

static void in_parent(void)
{
    struct gca_heap *heap;

    GCA_LIST_FOR_EACH(heap, &heaps, link)
        if (!heap->host_locks_for_fork)
            gca_heap_unlock(&heap);
    pthread_mutex_unlock(&lock);
}

static void forget_other_threads(struct gca_world *world)
{
    world->stopper = NULL;
    world->running = 0;
    world->next_ticket = world->next_turn = 0;
    pthread_cond_init(&world->parked, NULL);
    pthread_cond_init(&world->resumed, NULL);
    for (struct gca_mutator *mutator = world->mutators.first, *next; mutator; mutator = next) {
        next = mutator->link.next;
        if (pthread_equal(mutator->owner, pthread_self())) {
            mutator->thread.stop = world->serial;
            world->running = !mutator->blocking;
        } else {
            gca_world_remove(mutator);
        }
    }
}

/* Another thread may have been about to clear one of these frames, or to write a header in it. */
static void forget_partly_filled_frames(struct gca_heap *heap)
{
    memset(heap->contexts, 0, sizeof(heap->contexts));
}

void gca_fork_reset_child(struct gca_heap *heap)
{
    if (heap->observer)
        heap->observer->forked(heap->observer);
    if (heap->collector->forked)
        heap->collector->forked(heap->collector);
    forget_other_threads(&heap->world);
    forget_partly_filled_frames(heap);
    heap->budget.granted_bytes = 0;
}

static void in_child(void)
{
    struct gca_heap *heap;

    GCA_LIST_FOR_EACH(heap, &heaps, link)
        gca_fork_reset_child(heap);
    in_parent();
}

static void install_handlers(void)
{
    handlers_error = -pthread_atfork(before_fork, in_parent, in_child);
}

int gca_fork_watch(struct gca_heap *heap)
{
    pthread_once(&once, install_handlers);
    if (handlers_error)
        return handlers_error;
    pthread_mutex_lock(&lock);
    GCA_LIST_PUSH(&heaps, heap, link);
    pthread_mutex_unlock(&lock);
    return 0;
}

void gca_fork_unwatch(struct gca_heap *heap)
{
    pthread_mutex_lock(&lock);
    if (heap->link.referrer)
        GCA_LIST_REMOVE(heap, link);
    pthread_mutex_unlock(&lock);
}

void gca_for_each_heap(void (*visit)(struct gca_heap *heap, void *data), void *data)
{
    struct gca_heap *heap;

    pthread_mutex_lock(&lock);
    GCA_LIST_FOR_EACH(heap, &heaps, link) {
        /* A host takes its lock before this list's when it forks, and minds its own threads. */
        if (heap->host_locks_for_fork || heap->world.halt)
            continue;
        LOCKED(heap);
        visit(heap, data);
    }
    pthread_mutex_unlock(&lock);
}

/* Few programs destroy their heaps, so an observer would otherwise never learn of the end. */
__attribute__((destructor)) static void tell_observers_of_exit(void)
{
    struct gca_heap *heap;

    pthread_mutex_lock(&lock);
    GCA_LIST_FOR_EACH(heap, &heaps, link)
        if (heap->observer)
            heap->observer->exiting(heap->observer);
    pthread_mutex_unlock(&lock);
}
