/* Walks a chain of scopes whose memory may have been overwritten. It never faults or loops. */
#pragma once

#include "heap/context.h"
#include "heap/object.h"
#include "heap/readable.h"

struct gca_scope_reader {
    const struct gca_scope *address; /* of the scope that was read last */
    struct gca_scope scope;          /* a copy of that */
    const struct gca_scope *next;    /* at the end, NULL unless the chain is broken there */
    struct gca_readable readable;
    const struct gca_scope *landmark; /* for Brent's cycle detection */
    size_t steps;
};

/* `stack` is the one that the chain should lie on, or NULL. */
struct gca_scope_reader gca_scope_reader_at(const struct gca_scope *first,
                                            const struct gca_context *stack);

/* Returns false at the end, or at something that cannot be a scope. */
bool gca_scope_read(struct gca_scope_reader *reader);

static inline size_t gca_handle_count(const struct gca_scope *scope)
{
    return scope->count & ~GCA_TAGGED;
}

/* The number of the last scope's handles; 0 if they cannot all be read. */
size_t gca_scope_readable_handles(struct gca_scope_reader *reader);
