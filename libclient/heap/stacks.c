/* Scans stacks conservatively, and gathers the other ambiguous words before a collection. */
#include "heap/stacks.h"

#include "heap/ambiguous_words.h"
#include "heap/coroutines.h"
#include "heap/fibers.h"
#include "heap/interleaving.h"
#include "heap/loose_scopes.h"
#include "heap/readable.h"
#include "heap/scopes.h"
#include "system/error.h"

#include <errno.h>

int gca_stacks_open(struct gca_heap *heap)
{
    if (!(heap->features & GCA_CONSERVATIVE_STACKS))
        return 0;
    heap->stacks.scanned = true;
    gca_arena_skip_first(&heap->arena);
    return gca_words_reserve(heap) ? 0 : gca_fail(-ENOMEM, "no addresses are left for a heap");
}

void gca_stacks_close(struct gca_heap *heap)
{
    gca_fibers_close(heap);
    gca_forget_loose_scopes(heap, NULL);
    gca_words_close(heap);
}

void gca_stacks_for_each(struct gca_heap *heap,
                         void (*visit)(void *data, const struct gca_context *context), void *data)
{
    const struct gca_mutator *mutator;
    const struct gca_fiber *fiber;

    GCA_LIST_FOR_EACH(mutator, &heap->world.mutators, link)
        visit(data, &mutator->own.context);
    GCA_LIST_FOR_EACH(fiber, &heap->stacks.fibers, link)
        if (fiber->context.stack_pointer)
            visit(data, &fiber->context);
}

/* AddressSanitizer may keep a function's variables in a fake frame, to which its real one points.
 */
static void note_range(struct gca_heap *heap, const struct gca_context *context, const char *start,
                       const char *end)
{
    gca_words_note_pins(heap, start, end);
    for (const char *at = start; context->fake_stack && at + GCA_WORD <= end; at += GCA_WORD) {
        void *frame, *frame_end;

        if (gca_context_fake_frame(context, gca_peek(at), &frame, &frame_end))
            gca_words_note_pins(heap, frame, frame_end);
    }
}

/* If the thread runs on an array in its own stack, the frames below that are in use too. */
static bool has_undeclared_array(struct gca_heap *heap, const struct gca_context *context)
{
    if (heap->stacks.had_fibers ||
        !gca_holds_coroutine(context, context->stack_pointer, context->stack_high))
        return false;
    if (!heap->stacks.warned)
        gca_warn("a thread's stack seems to hold that of a coroutine, whose saved registers the "
                 "heap cannot scan without gca_add_fiber and gca_switch_fiber");
    return heap->stacks.warned = true;
}

static void note_stack(void *data, const struct gca_context *context)
{
    struct gca_heap *heap = data;
    const char *low = context->stack_pointer;

    if (!gca_context_stack_holds(context, low) || has_undeclared_array(heap, context))
        low = gca_context_lowest_address(context);
    note_range(heap, context, (const char *)context->saved,
               (const char *)(context->saved + context->saved_words));
    note_range(heap, context, low, context->stack_high);
}

void gca_stacks_find_roots(struct gca_mutator *stopper)
{
    struct gca_heap *heap = stopper->heap;
    struct gca_mutator *mutator;

    if (heap->world.halt)
        return;
    gca_fibers_save_context(stopper);
    gca_words_clear(heap);
    if (heap->features & GCA_CONSERVATIVE_STACKS)
        gca_stacks_for_each(heap, note_stack, heap);
    GCA_LIST_FOR_EACH(mutator, &heap->world.mutators, link)
        if (!mutator->blocking && !mutator->ending)
            gca_loosen_shared_chain(mutator);
    gca_note_loose_scopes(heap);
    gca_scopes_note(heap);
    gca_words_resolve(heap);
}
