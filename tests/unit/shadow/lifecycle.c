/* Makes and frees a shadow, and reports its state. */
#include "heap/heap.h"
#include "shadow/mutator.h"
#include "shadow/objects.h"
#include "shadow/roots.h"
#include "shadow/slots.h"
#include "shadow/stacks.h"

struct shadow *shadow_new(struct gca_heap *heap, struct gca_thread *thread, uint64_t seed)
{
    struct shadow *shadow = or_abort(malloc(sizeof(*shadow)));

    *shadow = (struct shadow){.heap = heap,
                              .thread = thread,
                              .first_thread = thread,
                              .base = thread->base,
                              .features = heap->features,
                              .tagging = heap->tagging,
                              .in_cells = gca_nonmoving_ops_of(heap) != NULL,
                              .random = seed};
    gca_classes_init(&shadow->classes, heap->arena.padding);
    shadow_define_types(shadow);
    shadow_open_roots(shadow);
    shadow_open_stacks(shadow, shadow_step);
    return shadow;
}

void shadow_free(struct shadow *shadow)
{
    shadow_close_stacks(shadow);
    shadow_close_roots(shadow);
    for (size_t i = 0; i < shadow->count; i++) {
        free(shadow->models[i]->table);
        free(shadow->models[i]);
    }
    free(shadow->models);
    free(shadow->queue);
    free(shadow);
}

void shadow_move(struct shadow *shadow, struct gca_thread *thread)
{
    shadow->thread = thread;
}

void shadow_allow_finalizers(struct shadow *shadow)
{
    shadow->finalizing = true;
}

const char *shadow_fault(const struct shadow *shadow)
{
    return shadow->fault ? shadow->fault : shadow_tracer_fault;
}

uint64_t shadow_failed_allocations(const struct shadow *shadow)
{
    return shadow->failed_allocations;
}

uint64_t shadow_external_bytes(const struct shadow *shadow)
{
    return shadow->external_bytes;
}
