/* Visits each chain of scopes, as a trusted or as an untrusted one. */
#include "heap/scopes.h"

#include "heap/ambiguous_words.h"
#include "heap/scope_reader.h"

/* With no visitor, the walk only notes the untrusted handles. */
struct walk {
    struct gca_heap *heap;
    gca_root_visitor *visitor;
    void *data;
};

static void visit_trusted(const struct walk *walk, struct gca_scope_reader *reader)
{
    while (gca_scope_read(reader))
        gca_visit_slots(walk->heap, GCA_ROOT_HANDLE, reader->scope.handles, reader->scope.count,
                        walk->visitor, walk->data);
    if (reader->next)
        gca_heap_abort("a thread's chain of scopes is broken: a scope was opened twice, or left "
                       "without gca_scope_close, or coroutines have interleaved their scopes "
                       "without gca_add_fiber and gca_switch_fiber");
}

static bool is_object(const struct gca_heap *heap, const char *address)
{
    const struct gca_nonmoving_ops *nonmoving = gca_nonmoving_ops_of(heap);

    return nonmoving ? gca_offset_of(&heap->arena, address) < heap->arena.bytes &&
                           nonmoving->object_at(heap->collector, address)
                     : gca_words_is_handle(heap, address);
}

GCA_UNSANITIZED __attribute__((noinline)) static void replace(gca_slot *slot, char *from, char *to)
{
    __atomic_compare_exchange_n(slot, &from, to, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
}

static void visit_untrusted_handle(const struct walk *walk, gca_slot *slot, bool tagged)
{
    struct gca_heap *heap = walk->heap;
    char *word = gca_peek(slot), *object = tagged ? gca_untag(&heap->tagging, word) : word;
    gca_slot moved = object;

    if (!walk->visitor) {
        gca_words_note_handle(heap, object);
    } else if (is_object(heap, object)) {
        walk->visitor(walk->data, GCA_ROOT_HANDLE, &moved, 1);
        if (moved == object)
            return;
        replace(slot, word, tagged ? gca_retag(&heap->tagging, word, moved) : moved);
        /* A collection may visit the roots again. */
        gca_words_note_handle(heap, moved);
    }
}

static void visit_untrusted(const struct walk *walk, struct gca_scope_reader *reader)
{
    struct gca_heap *heap = walk->heap;

    while (gca_scope_read(reader)) {
        gca_slot *handles = reader->scope.handles;
        size_t count = gca_scope_readable_handles(reader);
        /* These are in a pinned object, or they are fields, which we must not update as roots. */
        bool pins = !gca_nonmoving_ops_of(heap) && gca_arena_holds(&heap->arena, handles);

        if (pins && !walk->visitor)
            gca_words_note_pins(heap, handles, handles + count);
        for (size_t i = 0; i < count && !pins; i++)
            visit_untrusted_handle(walk, &handles[i], reader->scope.count & GCA_TAGGED);
    }
}

/* The thread may be unwinding C++ handles. */
GCA_UNSANITIZED static const struct gca_scope *chain_of(const struct gca_fiber *fiber)
{
    return fiber->runner ? (const void *)gca_peek(&fiber->runner->thread.scope) : fiber->scope;
}

static bool may_be_ending(const struct gca_mutator *mutator)
{
    return mutator && (mutator->blocking || mutator->ending);
}

/* `owner` is the thread whose end would leave this chain on a dead stack, or NULL. */
static void walk_chain(const struct walk *walk, const struct gca_fiber *fiber,
                       const struct gca_mutator *owner)
{
    struct gca_heap *heap = walk->heap;
    struct gca_scope_reader reader = gca_scope_reader_at(chain_of(fiber), &fiber->context);

    if (!reader.next)
        return;
    /* Without room for the table, we can only trust the chain. */
    if (may_be_ending(owner) && (gca_nonmoving_ops_of(heap) || heap->stacks.words.frames ||
                                 (!walk->visitor && gca_words_reserve(heap))))
        visit_untrusted(walk, &reader);
    else if (walk->visitor)
        visit_trusted(walk, &reader);
}

static void walk_threads(const struct walk *walk)
{
    struct gca_mutator *mutator;

    GCA_LIST_FOR_EACH(mutator, &walk->heap->world.mutators, link) {
        walk_chain(walk, mutator->fiber, mutator);
        if (mutator->fiber != &mutator->own)
            walk_chain(walk, &mutator->own, mutator);
    }
}

void gca_scopes_note(struct gca_heap *heap)
{
    if (!gca_nonmoving_ops_of(heap))
        walk_threads(&(struct walk){heap});
}

void gca_scopes_visit(struct gca_heap *heap, gca_root_visitor *visitor, void *data)
{
    const struct walk walk = {heap, visitor, data};
    struct gca_fiber *fiber;

    walk_threads(&walk);
    GCA_LIST_FOR_EACH(fiber, &heap->stacks.fibers, link)
        if (!fiber->runner)
            walk_chain(&walk, fiber, NULL);
}
