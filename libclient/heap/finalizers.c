/* Registers and cancels finalizers, and runs those that collections have queued. */
#include "heap/finalizers.h"

#include "heap/roots.h"
#include "system/check.h"
#include "system/error.h"

#include <errno.h>
#include <stdlib.h>

#define BUCKETS_MIN 64U
/* The index is rebuilt once it has more entries than buckets, or fewer than 1/DIVISOR as many. */
#define SHRINK_DIVISOR 8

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
    GCA_LIST_PUSH(&heap->finalizers.unindexed, entry, in_index);
    heap->finalizers.count++;
    if (heap->observer)
        heap->observer->finalizer_changed(heap->observer, object, true);
    return 0;
}

static void drop(struct gca_heap *heap, struct gca_finalization *entry, bool queued)
{
    *entry->referrer = entry->next;
    if (entry->next)
        entry->next->referrer = entry->referrer;
    GCA_LIST_REMOVE(entry, in_index);
    heap->finalizers.count--;
    heap->statistics.pending_finalizers -= queued;
    if (heap->observer)
        heap->observer->finalizer_changed(heap->observer, entry->object, false);
    free(entry);
}

static void empty_buckets(struct gca_finalizer_index *index)
{
    for (size_t i = 0; i < index->bucket_count; i++)
        for (struct gca_finalization *entry; (entry = index->buckets[i].first);) {
            GCA_LIST_REMOVE(entry, in_index);
            GCA_LIST_PUSH(&index->unindexed, entry, in_index);
        }
}

/* Without memory for new buckets, the old ones stay. */
static void resize(struct gca_finalizer_index *index)
{
    size_t count = BUCKETS_MIN;

    if (index->bucket_count >= max_u64(index->count, BUCKETS_MIN) &&
        index->bucket_count <= max_u64(index->count * SHRINK_DIVISOR, BUCKETS_MIN))
        return;
    while (count < index->count)
        count *= 2;
    gca_finalization_bucket *buckets = calloc(count, sizeof(*buckets));
    if (!buckets)
        return;
    empty_buckets(index);
    free(index->buckets);
    index->buckets = buckets;
    index->bucket_count = count;
}

static gca_finalization_bucket *bucket_of(struct gca_thread *thread, char *object)
{
    const struct gca_finalizer_index *index = &gca_mutator_of(thread)->heap->finalizers;

    return &index->buckets[gca_hash_of(thread, object) & (index->bucket_count - 1)];
}

/* Catches up with the registrations and the collections since the last cancellation. */
static bool update_index(struct gca_thread *thread)
{
    struct gca_heap *heap = gca_mutator_of(thread)->heap;
    struct gca_finalization *entry;

    resize(&heap->finalizers);
    if (!heap->finalizers.buckets)
        return false;
    while ((entry = heap->finalizers.unindexed.first)) {
        GCA_LIST_REMOVE(entry, in_index);
        GCA_LIST_PUSH(bucket_of(thread, entry->object), entry, in_index);
    }
    for (entry = heap->ready; entry && !entry->known_queued; entry = entry->next)
        entry->known_queued = true;
    return true;
}

int gca_cancel_finalizers(struct gca_thread *thread, void *object)
{
    struct gca_heap *heap = gca_mutator_of(thread)->heap;
    LOCKED(heap);

    if (gca_check_object(heap, object) < 0)
        return -EINVAL;
    if (!update_index(thread))
        return gca_fail(-ENOMEM, "out of memory");
    for (struct gca_finalization *entry = bucket_of(thread, object)->first, *next; entry;
         entry = next) {
        next = entry->in_index.next;
        if (entry->object == object)
            drop(heap, entry, entry->known_queued);
    }
    return 0;
}

static bool take_ready(struct gca_heap *heap, struct gca_finalization *call)
{
    LOCKED(heap);

    if (!heap->ready)
        return false;
    *call = *heap->ready;
    drop(heap, heap->ready, true);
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

void gca_finalizers_close(struct gca_heap *heap)
{
    struct gca_finalizer_index *index = &heap->finalizers;

    empty_buckets(index);
    free(index->buckets);
    for (struct gca_finalization *entry; (entry = index->unindexed.first); free(entry))
        index->unindexed.first = entry->in_index.next;
}

/* Returns the bucket's length. */
static size_t check_bucket(const gca_finalization_bucket *bucket)
{
    const struct gca_finalization *entry;
    size_t count = 0;

    GCA_LIST_FOR_EACH(entry, bucket, in_index) {
        GCA_CHECK(*entry->referrer == entry);
        count++;
    }
    return count;
}

void gca_finalizers_check(const struct gca_heap *heap)
{
    const struct gca_finalizer_index *index = &heap->finalizers;
    size_t count = check_bucket(&index->unindexed), queued = 0;

    for (size_t i = 0; i < index->bucket_count; i++)
        count += check_bucket(&index->buckets[i]);
    GCA_CHECK(count == index->count);
    for (const struct gca_finalization *entry = heap->ready; entry; entry = entry->next) {
        GCA_CHECK(!entry->known_queued || !entry->next || entry->next->known_queued);
        queued++;
    }
    GCA_CHECK(queued == heap->statistics.pending_finalizers);
}
