/* Threads: attaching, safepoints, blocking sections, and stopping them all. */
#include "heap/world.h"

#include "heap/barrier.h"
#include "heap/buffers.h"
#include "heap/coroutines.h"
#include "heap/fibers.h"
#include "heap/loose_scopes.h"
#include "heap/stacks.h"
#include "system/error.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* The number of heaps in which this thread is attached and not blocking. */
static _Thread_local unsigned active_heaps;

/* Not a cancellation point: a thread cancelled here would die holding the heap's lock. */
static void wait_for(pthread_cond_t *condition, struct gca_heap *heap)
{
    int state;

    if (active_heaps > 1 && heap->debug.verify)
        gca_heap_abort("a thread waits for a collection while it is active in another heap, which "
                       "can deadlock: it must be in a blocking section there");
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    pthread_cond_wait(condition, &heap->lock);
    pthread_setcancelstate(state, NULL);
}

/* Lets the collector and the observer see this thread's state before it waits. */
static void park(struct gca_mutator *mutator)
{
    gca_fibers_save_context(mutator);
    if (mutator->heap->observer)
        mutator->heap->observer->safepoint(mutator);
}

static void stop_running(struct gca_world *world)
{
    if (--world->running == 1 && world->stopper)
        pthread_cond_signal(&world->parked);
    if (world->serial && world->next_ticket != world->next_turn)
        pthread_cond_broadcast(&world->resumed);
}

/* Waits until no thread is stopping the world and, in a serial heap, until this one's turn. */
static void start_running(struct gca_heap *heap)
{
    struct gca_world *world = &heap->world;
    uint64_t ticket = world->next_ticket++;

    while (world->stopper || (world->serial && (world->running || world->next_turn != ticket)))
        wait_for(&world->resumed, heap);
    world->next_turn++;
    world->running++;
}

/* In a serial heap `stop` stays set, so that every safepoint can pass the turn on. */
static void set_stopper(struct gca_world *world, struct gca_mutator *stopper)
{
    struct gca_mutator *mutator;

    world->stopper = stopper;
    GCA_LIST_FOR_EACH(mutator, &world->mutators, link)
        __atomic_store_n(&mutator->thread.stop, stopper || world->serial, __ATOMIC_RELAXED);
}

struct gca_mutator *gca_world_enter(struct gca_mutator *mutator)
{
    struct gca_heap *heap = gca_heap_lock(mutator->heap);

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mutator->cancel_state);
    gca_note_current_stack(mutator);
    if (mutator->blocking && heap->debug.verify)
        gca_heap_abort("a thread allocated or collected inside a blocking section");
    if (heap->world.stopper ||
        (heap->world.serial && heap->world.next_ticket != heap->world.next_turn)) {
        park(mutator);
        stop_running(&heap->world);
        start_running(heap);
    }
    return mutator;
}

void gca_world_leave(struct gca_mutator *const *mutator)
{
    struct gca_heap *heap = (*mutator)->heap;

    if (heap->world.stopper) {
        set_stopper(&heap->world, NULL);
        pthread_cond_broadcast(&heap->world.resumed);
        if (heap->features & GCA_CONSERVATIVE_STACKS)
            gca_clear_dead_stack();
    }
    gca_heap_unlock(&heap);
    pthread_setcancelstate((*mutator)->cancel_state, NULL);
}

void gca_world_pause(struct gca_mutator *stopper)
{
    struct gca_heap *heap = stopper->heap;

    set_stopper(&heap->world, stopper);
    while (heap->world.running > 1)
        wait_for(&heap->world.parked, heap);
}

void gca_world_stop(struct gca_mutator *stopper)
{
    struct gca_heap *heap = stopper->heap;
    struct gca_mutator *mutator;

    if (heap->world.halt)
        heap->world.halt(stopper);
    else
        gca_world_pause(stopper);
    GCA_LIST_FOR_EACH(mutator, &heap->world.mutators, link)
        gca_buffers_close_all(mutator);
    gca_stacks_find_roots(stopper);
}

void gca_world_proceed(struct gca_world *world)
{
    if (world->proceed)
        world->proceed();
}

void gca_safepoint_slow(struct gca_thread *thread)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);

    if (!mutator->blocking) {
        AT_SAFEPOINT(mutator);
    }
}

void gca_blocking_begin(struct gca_thread *thread)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    LOCKED(mutator->heap);

    if (mutator->blocking++ == 0) {
        gca_note_current_stack(mutator);
        park(mutator);
        stop_running(&mutator->heap->world);
        active_heaps--;
    }
}

void gca_blocking_end(struct gca_thread *thread)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    int saved_errno = errno;
    LOCKED(mutator->heap);

    if (mutator->blocking == 1) {
        active_heaps++;
        start_running(mutator->heap);
    }
    mutator->blocking -= mutator->blocking > 0;
    errno = saved_errno;
}

struct gca_mutator *gca_world_find_caller(struct gca_heap *heap)
{
    struct gca_mutator *mutator;

    GCA_LIST_FOR_EACH(mutator, &heap->world.mutators, link)
        if (pthread_equal(mutator->owner, pthread_self()))
            break;
    return mutator;
}

int gca_world_attach(struct gca_heap *heap, struct gca_thread **thread)
{
    const struct gca_nonmoving_ops *nonmoving = gca_nonmoving_ops_of(heap);
    size_t alignment = _Alignof(struct gca_mutator),
           collector_bytes = nonmoving ? nonmoving->thread_bytes : 0;
    struct gca_mutator *mutator;
    LOCKED(heap);

    /* Attached twice, a thread would wait for itself at the first collection. */
    if (gca_world_find_caller(heap))
        return gca_fail(-EEXIST, "this thread is attached to the heap already");
    if (!(mutator = aligned_alloc(alignment, sizeof(*mutator) + (collector_bytes + alignment - 1) /
                                                                    alignment * alignment)))
        return gca_fail(-ENOMEM, "out of memory");
    *mutator = (struct gca_mutator){
        .thread.base = (uintptr_t)heap->arena.base,
        .thread.bytes = heap->arena.bytes,
        .thread.source_order = heap->arena.order,
        .thread.target_order = heap->arena.order,
        .thread.shift = GCA_FRAME_SHIFT,
        .thread.stop = heap->world.serial,
        .thread.address_mask =
            heap->tagging.address_mask ? heap->tagging.address_mask : UINTPTR_MAX,
        .heap = heap,
        .blocking = 1,
        .owner = pthread_self(),
    };
    memset(mutator + 1, 0, collector_bytes);
    gca_fibers_attach(mutator);
    if (heap->collector->attach)
        heap->collector->attach(mutator);
    if (heap->observer)
        gca_barrier_report(mutator, true);
    gca_fibers_save_context(mutator);
    GCA_LIST_PUSH(&heap->world.mutators, mutator, link);
    active_heaps++;
    start_running(heap);
    mutator->blocking = 0;
    *thread = &mutator->thread;
    return 0;
}

void gca_world_remove(struct gca_mutator *mutator)
{
    const struct gca_nonmoving_ops *nonmoving = gca_nonmoving_ops_of(mutator->heap);

    active_heaps -= !mutator->blocking && pthread_equal(mutator->owner, pthread_self());
    gca_buffers_close_all(mutator);
    if (nonmoving && nonmoving->detach)
        nonmoving->detach(mutator);
    gca_fibers_abandon(mutator);
    gca_forget_loose_scopes(mutator->heap, &mutator->own.context);
    if (mutator->heap->observer)
        mutator->heap->observer->stack_ended(mutator->heap->observer, &mutator->own);
    GCA_LIST_REMOVE(mutator, link);
    free(mutator->sites);
    free(mutator);
}

void gca_world_detach(struct gca_mutator *mutator)
{
    gca_fibers_suspend(mutator);
    if (!mutator->blocking)
        stop_running(&mutator->heap->world);
    gca_world_remove(mutator);
}
