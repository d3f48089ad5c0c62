/* Adds and removes fibers, and moves a thread from one stack to another. */
#include "heap/fibers.h"

#include "heap/loose_scopes.h"
#include "system/error.h"

#include <errno.h>
#include <stdlib.h>

/* Other threads read it to report mistakes, and after a fork. */
static void set_runner(struct gca_fiber *fiber, struct gca_mutator *runner)
{
    __atomic_store_n(&fiber->runner, runner, __ATOMIC_RELEASE);
}

static struct gca_mutator *runner_of(const struct gca_fiber *fiber)
{
    return __atomic_load_n(&fiber->runner, __ATOMIC_ACQUIRE);
}

void gca_fibers_attach(struct gca_mutator *mutator)
{
    mutator->own = (struct gca_fiber){.heap = mutator->heap, .runner = mutator};
    mutator->fiber = &mutator->own;
    gca_context_init(&mutator->own.context, mutator->saved);
}

void gca_fibers_save_context(struct gca_mutator *mutator)
{
    struct gca_context *context = &mutator->fiber->context;

    context->fake_stack = gca_fake_stack();
    if (mutator->heap->stacks.scanned)
        gca_context_save(context);
    else
        gca_context_save_stack_pointer(context);
}

int gca_add_fiber(struct gca_heap *heap, void *low, size_t bytes, struct gca_fiber **result)
{
    size_t saved_words = heap->stacks.scanned ? GCA_SAVED_WORDS : 0;

    if (!low || !bytes || bytes > UINTPTR_MAX - (uintptr_t)low)
        return gca_fail(-EINVAL, "%zu bytes at %p cannot be a fiber's stack", bytes, low);
    struct gca_fiber *fiber = malloc(sizeof(*fiber) + saved_words * sizeof(uintptr_t));
    if (!fiber)
        return gca_fail(-ENOMEM, "out of memory");
    *fiber = (struct gca_fiber){
        .heap = heap,
        .context.stack_low = low,
        .context.stack_high = (char *)low + bytes,
        .context.may_have_guard = true,
        .context.saved = saved_words ? (void *)(fiber + 1) : NULL,
    };
    LOCKED(heap);
    GCA_LIST_PUSH(&heap->stacks.fibers, fiber, link);
    __atomic_store_n(&heap->stacks.had_fibers, true, __ATOMIC_RELAXED);
    *result = fiber;
    return 0;
}

void gca_remove_fiber(struct gca_fiber *fiber)
{
    if (!fiber)
        return;
    struct gca_heap *heap = fiber->heap;
    LOCKED(heap);

    if (runner_of(fiber))
        gca_heap_abort("gca_remove_fiber was given a fiber that a thread is running: call "
                       "gca_switch_fiber first, also when a fiber ends");
    if (heap->observer)
        heap->observer->stack_ended(heap->observer, fiber);
    gca_forget_loose_scopes(heap, &fiber->context);
    GCA_LIST_REMOVE(fiber, link);
    free(fiber);
}

/* Each store leaves a state that the child of another thread's fork can clean up. */
static void exchange(struct gca_mutator *mutator, struct gca_fiber *target)
{
    struct gca_fiber *left = mutator->fiber;

    left->scope = mutator->thread.scope;
    set_runner(left, NULL);
    __atomic_store_n(&mutator->fiber, target, __ATOMIC_RELEASE);
    set_runner(target, mutator);
    mutator->thread.scope = target->scope;
}

static size_t bytes_of(const struct gca_context *context)
{
    return (size_t)(context->stack_high - context->stack_low);
}

/* One stack may be an array on the other. An address in both then belongs to the smaller. */
static bool has_left(const struct gca_context *left, const struct gca_context *target)
{
    return !gca_context_stack_holds(left, left->stack_pointer) ||
           (gca_context_stack_holds(target, left->stack_pointer) &&
            bytes_of(target) < bytes_of(left));
}

/*
 * The program's own switch keeps the callee-saved registers where we cannot find them. Whatever
 * they hold then is now in a register or in the innermost frames, and the context copies both.
 */
__attribute__((noinline)) static void record_and_exchange(struct gca_mutator *mutator,
                                                          struct gca_fiber *target)
{
    struct gca_context *left = &mutator->fiber->context;

    gca_fibers_save_context(mutator);
    /* As when a thread attaches on a fiber. Any part of the stack that it left may be in use. */
    if (has_left(left, &target->context)) {
        left->stack_pointer = gca_context_lowest_address(left);
        left->saved_words = 0;
    }
    exchange(mutator, target);
}

void gca_switch_fiber(struct gca_thread *thread, struct gca_fiber *fiber)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    struct gca_fiber *target = fiber ? fiber : &mutator->own;
    const struct gca_heap *heap = mutator->heap;

    if (target == mutator->fiber)
        return;
    if (target->heap != heap)
        gca_heap_abort("gca_switch_fiber was given a fiber of another heap");
    if (runner_of(target))
        gca_heap_abort("gca_switch_fiber was given a fiber that another thread is running");
    if (mutator->blocking)
        gca_heap_abort("gca_switch_fiber was called inside a blocking section");
    if (heap->stacks.scanned)
        record_and_exchange(mutator, target);
    else
        exchange(mutator, target);
}

void gca_fibers_suspend(struct gca_mutator *mutator)
{
    if (mutator->fiber == &mutator->own ||
        !gca_context_stack_holds(&mutator->fiber->context, __builtin_frame_address(0)))
        return;
    /* A blocking thread has saved it already. */
    if (!mutator->blocking)
        gca_fibers_save_context(mutator);
    exchange(mutator, &mutator->own);
}

void gca_fibers_abandon(struct gca_mutator *mutator)
{
    struct gca_fiber *fiber = mutator->fiber;
    struct gca_observer *observer = mutator->heap->observer;

    if (fiber == &mutator->own || runner_of(fiber) != mutator)
        return;
    mutator->thread.scope = NULL;
    fiber->context.stack_pointer = NULL;
    if (observer)
        observer->stack_ended(observer, fiber);
    exchange(mutator, &mutator->own);
}

void gca_fibers_close(struct gca_heap *heap)
{
    for (struct gca_fiber *fiber; (fiber = heap->stacks.fibers.first); free(fiber))
        heap->stacks.fibers.first = fiber->link.next;
}
