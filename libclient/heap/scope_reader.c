/* Checks each link of a chain before it follows it. */
#include "heap/scope_reader.h"

/* No program has 32 GiB of handles in one scope, but a pointer that overwrote a count is larger. */
#define HANDLES_MAX UINT32_MAX

struct gca_scope_reader gca_scope_reader_at(const struct gca_scope *first,
                                            const struct gca_context *stack)
{
    struct gca_scope_reader reader = {.next = first};

    /* Lower down, the stack may have a guard page. */
    if (stack && gca_context_stack_holds(stack, first))
        reader.readable = (struct gca_readable){(const char *)first, stack->stack_high};
    if (stack && gca_context_stack_holds(stack, stack->stack_pointer) &&
        (!reader.readable.low || stack->stack_pointer < reader.readable.low))
        reader.readable = (struct gca_readable){stack->stack_pointer, stack->stack_high};
    return reader;
}

bool gca_scope_read(struct gca_scope_reader *reader)
{
    const struct gca_scope *at = reader->next;

    if (!at || at == reader->landmark || (uintptr_t)at % GCA_WORD ||
        !gca_is_readable(&reader->readable, at, sizeof(*at)))
        return false;
    struct gca_scope scope = {(void *)gca_peek(&at->outer), gca_peek(&at->handles),
                              (uintptr_t)gca_peek(&at->count)};
    size_t count = gca_handle_count(&scope);
    if (count > HANDLES_MAX || (count && (!scope.handles || (uintptr_t)scope.handles % GCA_WORD)))
        return false;
    if ((reader->steps & (reader->steps - 1)) == 0)
        reader->landmark = at;
    reader->steps++;
    reader->address = at;
    reader->scope = scope;
    reader->next = scope.outer;
    return true;
}

size_t gca_scope_readable_handles(struct gca_scope_reader *reader)
{
    size_t count = gca_handle_count(&reader->scope);

    return count && gca_is_readable(&reader->readable, reader->scope.handles, count * GCA_WORD)
               ? count
               : 0;
}
