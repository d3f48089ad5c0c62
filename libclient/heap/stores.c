/* Passes the write barrier's slow path on to the observer or the collector. */
#include "heap/verify.h"

void gca_store_slow(struct gca_thread *thread, void *object, void *field, void *value)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    struct gca_heap *heap = mutator->heap;

    if (heap->observer)
        heap->observer->store(heap->observer, object, field, value);
    else if (heap->collector->store)
        heap->collector->store(mutator, object, field, value);
    else
        __atomic_store_n((void **)field, value, __ATOMIC_RELEASE);
}

void gca_store_unlogged(struct gca_thread *thread, void *object, void *field, void *value)
    __attribute__((alias("gca_store_slow")));

void gca_will_write(struct gca_thread *thread, void *object, void *start, size_t bytes)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    struct gca_heap *heap = mutator->heap;

    if (heap->debug.verify)
        gca_verify_write(heap, object, start, bytes);
    if (heap->observer)
        heap->observer->will_write(heap->observer, object, start, bytes);
    else if (heap->collector->will_write)
        heap->collector->will_write(mutator, object, start, bytes);
}
