/* Finalizers. Each is listed with its object's space, so a collection sees only its own. */
#include "collectors/copying/evacuator.h"
#include "heap/roots.h"
#include "recording/recorder.h"

#include "system/error.h"

#include <errno.h>
#include <stdlib.h>

static void push(struct gca_finalization **list, struct gca_finalization *entry)
{
    entry->next = *list;
    *list = entry;
}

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
    push(&gca_frame_of(&heap->arena, object)->space->finalizations, entry);
    if (heap->recorder)
        gca_record_finalizer(heap, object, true);
    return 0;
}

void gca_finalizations_sort_out(struct gca_evacuator *trace, struct gca_finalization *list)
{
    struct gca_heap *heap = trace->heap;
    const struct gca_finalization *queued_before = heap->ready;

    for (struct gca_finalization *entry; (entry = list);) {
        list = entry->next;
        if (gca_evacuator_is_unreached(trace, entry->object)) {
            push(&heap->ready, entry);
            heap->statistics.pending_finalizers++;
            continue;
        }
        uint64_t header = *gca_header(entry->object);
        if (gca_is_forwarded(header))
            entry->object = trace->arena->base + header;
        push(&gca_frame_of(trace->arena, entry->object)->space->finalizations, entry);
    }
    /* Only now, or one dead object would keep another from its finalizer. */
    for (struct gca_finalization *entry = heap->ready; entry != queued_before; entry = entry->next)
        gca_evacuator_slot(trace, &entry->object, GCA_ORDER_FIRST);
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
    if (heap->recorder)
        gca_record_finalizer(heap, entry->object, false);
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
