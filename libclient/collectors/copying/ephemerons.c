/*
 * Ephemerons. One whose key is not yet reached threads itself through the key's header, and is
 * woken if the trace gets there. So a chain of them takes linear time, and no memory.
 */
#include "collectors/copying/evacuator.h"

void *gca_allocate_ephemeron(struct gca_thread *thread, void *key, void *value)
{
    struct gca_heap *heap = gca_mutator_of(thread)->heap;
    void *handles[] = {key, key ? value : NULL};
    struct gca_scope scope;

    gca_scope_open(thread, &scope, handles, COUNT_OF(handles));
    struct gca_ephemeron *ephemeron = gca_allocate(thread, &heap->types.layouts[0].type);
    gca_scope_close(thread, &scope);
    if (ephemeron && heap->collector->admit_ephemeron) {
        LOCKED(heap);
        heap->collector->admit_ephemeron(heap->collector, handles[0], handles[1]);
    }
    if (ephemeron) {
        gca_store(thread, ephemeron, &ephemeron->key, handles[0]);
        gca_store(thread, ephemeron, &ephemeron->value, handles[1]);
    }
    return ephemeron;
}

static void *read_weak(struct gca_thread *thread, char *value)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    const struct gca_nonmoving_ops *nonmoving = gca_nonmoving_ops_of(mutator->heap);

    if (nonmoving)
        nonmoving->read_weak(mutator, value);
    return value;
}

void *gca_ephemeron_key(struct gca_thread *thread, const void *ephemeron)
{
    return read_weak(thread, ((const struct gca_ephemeron *)ephemeron)->key);
}

void *gca_ephemeron_value(struct gca_thread *thread, const void *ephemeron)
{
    return read_weak(thread, ((const struct gca_ephemeron *)ephemeron)->value);
}

bool gca_ephemeron_await(struct gca_evacuator *trace, struct gca_ephemeron *ephemeron)
{
    if (!gca_evacuator_is_unreached(trace, ephemeron->key))
        return false;
    uint64_t *header = gca_header(ephemeron->key);
    ephemeron->link = *header;
    *header = gca_offset_of(trace->arena, ephemeron) | GCA_AWAITED;
    ephemeron->next_pending = trace->pending;
    trace->pending = ephemeron;
    return true;
}

void gca_ephemerons_wake(struct gca_evacuator *trace, char *key)
{
    uint64_t *header = gca_header(key);

    while (gca_is_awaited(*header)) {
        struct gca_ephemeron *ephemeron = gca_ephemeron_at(trace, *header);

        *header = ephemeron->link;
        ephemeron->link = trace->ready;
        trace->ready = gca_offset_of(trace->arena, ephemeron);
    }
}

struct gca_ephemeron *gca_ephemeron_next_ready(struct gca_evacuator *trace)
{
    if (!trace->ready)
        return NULL;
    struct gca_ephemeron *ephemeron = gca_ephemeron_at(trace, trace->ready);
    trace->ready = ephemeron->link;
    return ephemeron;
}

void gca_ephemerons_clear(struct gca_evacuator *trace)
{
    for (; trace->pending; trace->pending = trace->pending->next_pending) {
        struct gca_ephemeron *ephemeron = trace->pending;

        if (!gca_evacuator_is_unreached(trace, ephemeron->key))
            continue;
        /* A finalizer may yet need the key. */
        *gca_header(ephemeron->key) = gca_evacuator_true_header(trace, ephemeron->key);
        ephemeron->key = ephemeron->value = NULL;
    }
}
