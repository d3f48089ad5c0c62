/* The table of loose scopes, by address. */
#include "heap/loose_scopes.h"

#include "heap/ambiguous_words.h"
#include "heap/scope_reader.h"

#include <search.h>
#include <stdlib.h>

struct gca_loose_scope {
    const struct gca_scope *address;
    struct gca_scope contents; /* as they were when it left the chain */
    GCA_LINK(gca_loose_scope) link;
};

static int by_address(const void *a, const void *b)
{
    uintptr_t first = (uintptr_t)((const struct gca_loose_scope *)a)->address;
    uintptr_t second = (uintptr_t)((const struct gca_loose_scope *)b)->address;

    return (first > second) - (first < second);
}

static struct gca_loose_scope *find(const struct gca_stacks *stacks, const struct gca_scope *scope)
{
    struct gca_loose_scope **found =
        tfind(&(struct gca_loose_scope){scope}, &stacks->loose_tree, by_address);

    return found ? *found : NULL;
}

static struct gca_loose_scope *find_or_add(struct gca_stacks *stacks, const struct gca_scope *scope)
{
    struct gca_loose_scope *loose = find(stacks, scope);

    if (loose || !(loose = calloc(1, sizeof(*loose))))
        return loose;
    loose->address = scope;
    if (!tsearch(loose, &stacks->loose_tree, by_address)) {
        free(loose);
        return NULL;
    }
    GCA_LIST_PUSH(&stacks->loose, loose, link);
    __atomic_store_n(&stacks->loose_count, stacks->loose_count + 1, __ATOMIC_RELAXED);
    return loose;
}

static void drop(struct gca_stacks *stacks, struct gca_loose_scope *loose)
{
    tdelete(loose, &stacks->loose_tree, by_address);
    GCA_LIST_REMOVE(loose, link);
    __atomic_store_n(&stacks->loose_count, stacks->loose_count - 1, __ATOMIC_RELAXED);
    free(loose);
}

bool gca_loosen_scopes(struct gca_heap *heap, const struct gca_scope *first,
                       const struct gca_scope *end)
{
    struct gca_scope_reader reader = gca_scope_reader_at(first, NULL);

    while (reader.next != end && gca_scope_read(&reader)) {
        struct gca_loose_scope *loose =
            gca_words_reserve(heap) ? find_or_add(&heap->stacks, reader.address) : NULL;

        if (!loose)
            return false;
        loose->contents = reader.scope;
    }
    return true;
}

bool gca_forget_loose_scope(struct gca_heap *heap, const struct gca_scope *scope)
{
    struct gca_loose_scope *loose = find(&heap->stacks, scope);

    if (!loose)
        return false;
    drop(&heap->stacks, loose);
    return true;
}

void gca_forget_loose_scopes(struct gca_heap *heap, const struct gca_context *stack)
{
    for (struct gca_loose_scope *loose = heap->stacks.loose.first, *next; loose; loose = next) {
        next = loose->link.next;
        if (!stack || gca_context_stack_holds(stack, loose->address))
            drop(&heap->stacks, loose);
    }
}

/* A program may point an open scope at other handles, and may open it anew on another chain. */
static bool may_be_open(const struct gca_loose_scope *loose, const struct gca_scope *now)
{
    return now->outer == loose->contents.outer || now->handles == loose->contents.handles;
}

void gca_note_loose_scopes(struct gca_heap *heap)
{
    for (struct gca_loose_scope *loose = heap->stacks.loose.first, *next; loose; loose = next) {
        struct gca_scope_reader reader = gca_scope_reader_at(loose->address, NULL);

        next = loose->link.next;
        if (!gca_scope_read(&reader) || !may_be_open(loose, &reader.scope)) {
            drop(&heap->stacks, loose);
            continue;
        }
        size_t count = gca_scope_readable_handles(&reader);
        if (count)
            gca_words_note_pins(heap, reader.scope.handles,
                                (gca_slot *)reader.scope.handles + count);
    }
}
