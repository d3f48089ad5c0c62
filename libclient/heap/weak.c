/* The public functions for ephemerons. Each collector decides when to clear them. */
#include "heap/heap.h"

void gca_set_ephemeron(struct gca_thread *thread, void *object, void *key, void *value)
{
    struct gca_heap *heap = gca_mutator_of(thread)->heap;
    struct gca_ephemeron *ephemeron = object;

    if (heap->debug.verify && gca_tag_of(object) != GCA_EPHEMERON_TAG)
        gca_heap_abort("gca_set_ephemeron was given an object that is not an ephemeron");
    if (!key)
        value = NULL;
    if (gca_tagged_target(heap, key) || gca_tagged_target(heap, value))
        gca_heap_abort("an ephemeron was given a tagged pointer, which no collection would update: "
                       "its key and value must be plain pointers or immediates");
    if (heap->collector->admit_ephemeron) {
        LOCKED(heap);
        heap->collector->admit_ephemeron(heap->collector, key, value);
    }
    /* In this order, a thread that has read the new key cannot then read the old value. */
    gca_store(thread, ephemeron, &ephemeron->value, value);
    gca_store(thread, ephemeron, &ephemeron->key, key);
}

void *gca_allocate_ephemeron(struct gca_thread *thread, void *key, void *value)
{
    struct gca_heap *heap = gca_mutator_of(thread)->heap;
    void *handles[] = {key, key ? value : NULL};
    struct gca_scope scope;

    gca_scope_open(thread, &scope, handles, COUNT_OF(handles));
    struct gca_ephemeron *ephemeron = gca_allocate(thread, &heap->types.layouts[0].type);
    gca_scope_close(thread, &scope);
    if (ephemeron)
        gca_set_ephemeron(thread, ephemeron, handles[0], handles[1]);
    return ephemeron;
}

static void *read_weak(struct gca_thread *thread, char *const *field)
{
    char *value = __atomic_load_n(field, __ATOMIC_ACQUIRE);
    struct gca_mutator *mutator = gca_mutator_of(thread);
    const struct gca_nonmoving_ops *nonmoving = gca_nonmoving_ops_of(mutator->heap);

    if (nonmoving)
        nonmoving->read_weak(mutator, value);
    return value;
}

void *gca_ephemeron_key(struct gca_thread *thread, const void *ephemeron)
{
    return read_weak(thread, &((const struct gca_ephemeron *)ephemeron)->key);
}

void *gca_ephemeron_value(struct gca_thread *thread, const void *ephemeron)
{
    return read_weak(thread, &((const struct gca_ephemeron *)ephemeron)->value);
}
