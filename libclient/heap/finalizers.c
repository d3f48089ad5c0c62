/* Registers finalizers, and runs those that collections have queued. */
#include "heap/finalizers.h"

#include "heap/roots.h"
#include "system/error.h"

#include <errno.h>
#include <stdlib.h>

int gca_add_finalizer(struct gca_thread *thread, void *object, gca_finalizer *finalizer, void *data)
{
    struct gca_heap *heap = gca_mutator_of(thread)->heap;
    LOCKED(heap);

    if (!finalizer)
        return gca_fail(-EINVAL, "the finalizer is NULL");
    if (gca_check_object(heap, object) < 0)
        return -EINVAL;
    struct gca_finalization *entry = malloc(sizeof(*entry));
    if (!entry)
        return gca_fail(-ENOMEM, "out of memory");
    *entry = (struct gca_finalization){.object = object, .finalizer = finalizer, .data = data};
    gca_finalization_push(&gca_frame_of(&heap->arena, object)->space->finalizations, entry);
    if (heap->observer)
        heap->observer->finalizer_changed(heap->observer, object, true);
    return 0;
}

static bool take_ready(struct gca_heap *heap, struct gca_finalization *call)
{
    LOCKED(heap);
    struct gca_finalization *entry = heap->ready;

    if (!entry)
        return false;
    *call = *entry;
    heap->ready = entry->next;
    heap->statistics.pending_finalizers--;
    if (heap->observer)
        heap->observer->finalizer_changed(heap->observer, entry->object, false);
    free(entry);
    return true;
}

size_t gca_run_finalizers(struct gca_thread *thread)
{
    struct gca_finalization call;
    size_t count = 0;

    for (; take_ready(gca_mutator_of(thread)->heap, &call); count++) {
        call.finalizer(thread, call.object, call.data);
        gca_safepoint(thread);
    }
    return count;
}

void gca_finalizations_free(struct gca_finalization *list)
{
    for (struct gca_finalization *entry; (entry = list); free(entry))
        list = entry->next;
}
