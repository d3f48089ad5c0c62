/* Closes a scope that is not the innermost, and looks for chains that coroutines share. */
#include "heap/interleaving.h"

#include "heap/coroutines.h"
#include "heap/loose_scopes.h"
#include "heap/scope_reader.h"

/* After a longjmp, a link may lead into any of the program's own lists. We give up on a chain at
 * the heap, or after this many scopes outside the stack. */
#define OFF_STACK_SCOPES_MAX 4096

/* What lies between the top of the chain and a scope that is being closed. */
struct descent {
    bool reached;    /* if not, the scope is not on the chain, or a longjmp has broken the chain */
    bool surely_off; /* the chain is whole, and the closing coroutine has no scope on it */
};

static struct gca_scope_reader read_chain(const struct gca_mutator *mutator)
{
    return gca_scope_reader_at(mutator->thread.scope, &mutator->fiber->context);
}

static struct descent descend(const struct gca_mutator *mutator, const struct gca_scope *scope,
                              const void *frame)
{
    const struct gca_context *stack = &mutator->fiber->context;
    struct gca_scope_reader reader = read_chain(mutator);
    size_t off_stack = 0;

    while (reader.next != scope && off_stack < OFF_STACK_SCOPES_MAX &&
           !gca_arena_holds(&mutator->heap->arena, reader.next) && gca_scope_read(&reader))
        off_stack += !gca_context_stack_holds(stack, reader.address);
    return (struct descent){reader.next == scope, !reader.next && !off_stack &&
                                                      mutator->fiber == &mutator->own &&
                                                      !gca_context_stack_holds(stack, frame)};
}

/* Whether `frame` and the scopes above `end` are not all on one stack. */
static bool spans_stacks(const struct gca_mutator *mutator, const void *frame,
                         const struct gca_scope *end)
{
    struct gca_scope_reader reader = read_chain(mutator);

    for (const void *previous = frame; reader.next != end && gca_scope_read(&reader);
         previous = reader.address)
        if (gca_on_different_stacks(mutator, previous, reader.address))
            return true;
    return false;
}

/* Only the top of a broken chain is sure to be a scope's address. */
static bool top_is_elsewhere(const struct gca_mutator *mutator, const void *frame)
{
    return mutator->thread.scope && gca_on_different_stacks(mutator, frame, mutator->thread.scope);
}

static void loosen(struct gca_heap *heap, const struct gca_scope *first,
                   const struct gca_scope *end)
{
    if (!gca_loosen_scopes(heap, first, end))
        gca_heap_abort("coroutines have interleaved their scopes, and there is no memory to keep "
                       "track of them: declare the stacks with gca_add_fiber");
}

/* Returns the new top of the chain. */
static struct gca_scope *close_among_coroutines(struct gca_mutator *mutator,
                                                const struct gca_scope *scope,
                                                struct descent descent, bool shared)
{
    struct gca_heap *heap = mutator->heap;
    const struct gca_scope *top = mutator->thread.scope;
    LOCKED(heap);
    bool was_loose = gca_forget_loose_scope(heap, scope);

    if (!was_loose && top == scope->outer)
        return scope->outer;
    if (!was_loose && descent.surely_off)
        gca_heap_abort("a coroutine closes a scope that was closed already, by a close on another "
                       "stack: interleaved scopes need gca_add_fiber and gca_switch_fiber");
    if (descent.reached || !was_loose) {
        if (shared)
            loosen(heap, top, scope);
        return scope->outer;
    }
    /*
     * A longjmp may have left dead scopes on the chain. And if it has broken the chain, this scope
     * may be a new one at a loose one's address, with open scopes outside it.
     */
    if (top) {
        loosen(heap, top, NULL);
        loosen(heap, scope->outer, NULL);
    }
    return NULL;
}

void gca_scope_close_slow(struct gca_thread *thread, const struct gca_scope *scope)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    const void *frame = __builtin_frame_address(0);
    struct gca_scope *top = scope->outer;

    /* A cancelled thread may be unwinding a blocking section, while another reads its context. */
    if (!mutator->blocking) {
        gca_note_current_stack(mutator);
        mutator->fiber->context.fake_stack = gca_fake_stack();

        struct descent descent = descend(mutator, scope, frame);
        bool shared = descent.reached ? spans_stacks(mutator, frame, scope)
                                      : top_is_elsewhere(mutator, frame);
        if (shared || descent.surely_off || gca_has_loose_scopes(mutator->heap))
            top = close_among_coroutines(mutator, scope, descent, shared);
    } else if (gca_has_loose_scopes(mutator->heap)) {
        top = close_among_coroutines(mutator, scope, (struct descent){0}, false);
    }
    __atomic_store_n(&thread->scope, top, __ATOMIC_RELAXED);
}

/* A search along the whole chain is worth its time only in a thread that runs on a coroutine. */
void gca_loosen_shared_chain(struct gca_mutator *mutator)
{
    const struct gca_context *stack = &mutator->fiber->context;
    struct gca_scope_reader reader = read_chain(mutator);
    const void *previous = stack->stack_pointer;
    bool shared = false;

    /* A program with fibers is new enough. A trace cannot show loose scopes. */
    if (mutator->heap->stacks.had_fibers || mutator->heap->observer)
        return;
    while (gca_scope_read(&reader)) {
        bool on_coroutines = !gca_context_stack_holds(stack, stack->stack_pointer) &&
                             !gca_context_stack_holds(stack, reader.address);

        if (!shared && (reader.steps == 1 || on_coroutines))
            shared = gca_is_on_another_coroutine(mutator, reader.address, previous);
        if (!shared && !on_coroutines)
            return;
        previous = reader.address;
    }
    /* A broken chain stays, for gca_scopes_visit to report. */
    if (shared && !reader.next && gca_loosen_scopes(mutator->heap, mutator->thread.scope, NULL))
        mutator->thread.scope = NULL;
}
