/* Marks through ephemerons until nothing changes, and finds the finalizers that are due. */
#include "collectors/marksweep/weak.h"

#include "heap/finalizers.h"

#include <stdlib.h>

/* The least size of the index. So many buckets fit on the stack, in case calloc fails. */
#define BUCKETS_MIN 64

/* Ephemerons that marking finds later lengthen the buckets. So the index is rebuilt at twice the
 * size after this much scanning per bucket, which is enough for a few ephemerons each. */
#define REBUILD_BYTES_PER_BUCKET 128
/* Marking turns to the ready ephemerons after this much scanning per bucket. */
#define SLICE_BYTES_PER_BUCKET 16

/* Returns true if marking is complete, and false if it needs a larger index. */
static bool mark_with_index(struct gca_marking *marking, size_t bucket_count)
{
    struct gca_pending_ephemerons *pending = &marking->ephemerons;
    struct gca_marker *marker = marking->markers;
    struct gca_ephemeron *fallback[BUCKETS_MIN] = {0};
    struct gca_ephemeron **buckets = calloc(bucket_count, sizeof(void *));
    uint64_t rebuild_at = marker->scanned_bytes + bucket_count * REBUILD_BYTES_PER_BUCKET;
    bool complete = false;

    gca_pending_begin_index(pending, buckets ? buckets : fallback,
                            buckets ? bucket_count : BUCKETS_MIN);
    while (!complete && marker->scanned_bytes < rebuild_at) {
        for (struct gca_ephemeron *ephemeron; (ephemeron = gca_pending_take_ready(pending));)
            gca_mark_pointer(marker, ephemeron->value);
        complete = gca_mark_drain(marker, bucket_count * SLICE_BYTES_PER_BUCKET) && !pending->ready;
    }
    gca_pending_end_index(pending, complete);
    free(buckets);
    return complete;
}

static void resolve_ephemerons(struct gca_marking *marking)
{
    size_t bucket_count = BUCKETS_MIN;

    gca_mark_drain(marking->markers, UNLIMITED);
    size_t waiting = gca_pending_count(&marking->ephemerons);
    while (bucket_count < waiting)
        bucket_count *= 2;
    while (waiting && !mark_with_index(marking, bucket_count))
        bucket_count *= 2;
}

/* Moves each entry of `list` to the heap's queue if its object is dead, and else to `survivors`. */
static void queue_dead(struct gca_heap *heap, const struct gca_block_table *table,
                       struct gca_finalization *list, struct gca_finalization **survivors)
{
    for (struct gca_finalization *entry; (entry = list);) {
        bool dead = gca_is_unmarked(table, entry->object);

        list = entry->next;
        gca_finalization_push(dead ? &heap->ready : survivors, entry);
        heap->statistics.pending_finalizers += dead;
    }
}

void gca_weak_process(struct gca_heap *heap, struct gca_marking *marking,
                      struct gca_finalizer_lists *finalizers, bool threatens_old)
{
    const struct gca_finalization *queued_before = heap->ready;
    struct gca_marker *marker = marking->markers;

    resolve_ephemerons(marking);
    if (threatens_old) {
        struct gca_finalization *old = finalizers->old;

        finalizers->old = NULL;
        queue_dead(heap, marker->table, old, &finalizers->old);
    }
    queue_dead(heap, marker->table, *finalizers->recent, &finalizers->old);
    *finalizers->recent = NULL;
    /* The dead objects are marked only after all are queued. Otherwise one that points to another
     * would keep the other's finalizer from running. */
    for (struct gca_finalization *entry = heap->ready; entry != queued_before; entry = entry->next)
        gca_mark_pointer(marker, entry->object);
    resolve_ephemerons(marking);
}
