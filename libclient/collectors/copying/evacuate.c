/* The phases of an evacuation: condemn, scan roots and remembered sets, finalize, reclaim. */
#include "collectors/copying/evacuate.h"

#include "collectors/copying/condemn.h"
#include "collectors/copying/drain.h"
#include "collectors/copying/ephemerons.h"
#include "collectors/copying/survivor.h"
#include "heap/budget.h"
#include "heap/buffers.h"
#include "heap/finalizers.h"
#include "heap/frame_walk.h"
#include "heap/roots.h"

#include <string.h>

static void scan_roots(void *data, enum gca_root_kind kind, gca_slot *slots, size_t count)
{
    (void)kind;
    for (size_t i = 0; i < count; i++)
        gca_scan_slot(data, &slots[i]);
}

static void log_remset(struct gca_evacuator *evacuator, const struct gca_remset *set)
{
    /* A condemned source may be dead. Its live objects are scanned when they are reached. */
    if (evacuator->arena->order[set->source] <= GCA_ORDER_STAYING)
        return;
    for (size_t word = 0; word < GCA_MAP_WORDS; word++)
        if (set->bits[word])
            gca_log_add(&evacuator->copying->log, set->kind,
                        gca_frame_start(evacuator->arena, set->source) + word * 64 * GCA_WORD,
                        set->bits[word]);
}

/* Moves the condemned spaces' remembered sets to the log, and returns their finalizations. */
static struct gca_finalization *empty_spaces(struct gca_evacuator *evacuator)
{
    struct gca_finalization *list = NULL, **end = &list;

    for (size_t i = 0; i < evacuator->evacuation->count; i++) {
        struct gca_space *space = evacuator->evacuation->condemned[i];

        for (struct gca_remset *set; (set = gca_remset_take(evacuator->arena, space));) {
            log_remset(evacuator, set);
            gca_remset_free(&evacuator->copying->remsets, set);
        }
        for (*end = space->finalizations; *end;)
            end = &(*end)->next;
        *space = (struct gca_space){0};
    }
    return list;
}

static void poison_holes(struct gca_arena *arena, uint32_t index)
{
    for (uint32_t word = 0; word < GCA_FRAME_WORDS; word++)
        if (!bit_of(gca_frame_map(arena, index), word))
            memset(gca_frame_start(arena, index) + word * GCA_WORD, GCA_POISON_BYTE, GCA_WORD);
}

/* The marks become the frame's map. Returns the bytes that they cover. */
static uint64_t keep_small_objects(struct gca_evacuator *evacuator, uint32_t index)
{
    struct gca_arena *arena = evacuator->arena;
    struct gca_frame *frame = &arena->frames[index];
    uint64_t words = 0;

    gca_arena_set_mapped(arena, index, true);
    for (size_t i = 0; i < GCA_MAP_WORDS; i++)
        words += count_bits(gca_frame_map(arena, index)[i]);
    frame->live_bytes = (uint16_t)(words * GCA_WORD);
    if (arena->order[index] == GCA_ORDER_MOVING)
        for (char *object = NULL; (object = gca_frame_next_object(evacuator->heap, index, object));)
            *gca_header(object) &= ~GCA_STAYS;
    if (arena->poisoning)
        poison_holes(arena, index);
    if (!frame->fixed)
        gca_recycle_frame(arena, index);
    return frame->live_bytes;
}

static uint64_t keep_large_object(struct gca_evacuator *evacuator, uint32_t index)
{
    *gca_frame_map(evacuator->arena, index) = 0;
    return gca_size_of(evacuator->heap->types.layouts,
                       *gca_header(gca_frame_next_object(evacuator->heap, index, NULL)));
}

static void retain(struct gca_evacuator *evacuator, uint32_t index)
{
    struct gca_frame *frame = &evacuator->arena->frames[index];
    uint64_t live_bytes =
        frame->run ? keep_large_object(evacuator, index) : keep_small_objects(evacuator, index);

    frame->retained = false;
    frame->space->object_bytes += live_bytes;
    evacuator->stats.survived_bytes += live_bytes;
    evacuator->stats.fixed_bytes += frame->fixed ? live_bytes : 0;
    gca_space_list(evacuator->arena, index);
}

/* Lists survivors' finalizations in their new spaces, queues the others, and revives their objects.
 */
static void queue_finalizers(struct gca_evacuator *evacuator, struct gca_finalization *list)
{
    struct gca_heap *heap = evacuator->heap;
    const struct gca_finalization *queued_before = heap->ready;

    for (struct gca_finalization *entry; (entry = list);) {
        list = entry->next;
        if (gca_evacuator_is_unreached(evacuator, entry->object)) {
            gca_finalization_push(&heap->ready, entry);
            heap->statistics.pending_finalizers++;
            continue;
        }
        uint64_t header = *gca_header(entry->object);
        if (gca_is_forwarded(header))
            entry->object = evacuator->arena->base + header;
        else
            gca_retain_frame(evacuator, gca_frame_index(evacuator->arena, entry->object));
        gca_finalization_push(&gca_frame_of(evacuator->arena, entry->object)->space->finalizations,
                              entry);
    }
    /* Revive only now. Otherwise one dead object could make another look reachable. */
    for (struct gca_finalization *entry = heap->ready; entry != queued_before; entry = entry->next)
        gca_scan_slot(evacuator, &entry->object);
}

/* The loop that marks does not stop to retain frames, unless it needs their new orders. */
static bool has_marks(const struct gca_arena *arena, uint32_t index)
{
    return find_bit(gca_frame_map(arena, index), true, 0, GCA_FRAME_WORDS) < GCA_FRAME_WORDS;
}

static void reclaim(struct gca_evacuator *evacuator, uint32_t list)
{
    for (uint32_t index = list; index != GCA_NO_FRAME; index = list) {
        const struct gca_frame *frame = &evacuator->arena->frames[index];

        list = frame->next;
        if (evacuator->arena->order[index] == GCA_ORDER_STAYING &&
            has_marks(evacuator->arena, index))
            gca_retain_frame(evacuator, index);
        if (frame->retained)
            retain(evacuator, index);
        else
            gca_arena_free(evacuator->arena, index, gca_frame_span(frame));
    }
}

static void finish_phase(struct gca_evacuator *evacuator)
{
    if (evacuator->evacuation->scan_more_roots)
        evacuator->evacuation->scan_more_roots(evacuator->heap->collector, evacuator);
    gca_scan_finish(evacuator);
    gca_ephemerons_clear(evacuator);
}

struct gca_collection_stats gca_evacuate(struct gca_copying *copying,
                                         const struct gca_evacuation *evacuation)
{
    struct gca_heap *heap = copying->heap;
    struct gca_evacuator evacuator = {
        .heap = heap,
        .arena = &heap->arena,
        .evacuation = evacuation,
        .copying = copying,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .spare_frames =
            (uint32_t)sat_sub(gca_budget_copy_frames(heap), evacuation->withheld_frames),
    };
    uint32_t condemned = gca_condemn(&evacuator);
    struct gca_finalization *finalizations = empty_spaces(&evacuator);

    copying->workers.evacuator = &evacuator;
    gca_log_begin_trace(&copying->log);
    gca_visit_roots(heap, scan_roots, &evacuator);
    finish_phase(&evacuator);

    evacuator.reviving = true;
    queue_finalizers(&evacuator, finalizations);
    finish_phase(&evacuator);

    gca_workers_dismiss(&copying->workers);
    copying->workers.evacuator = NULL;
    for (unsigned i = 0; i < copying->workers.prepared; i++)
        gca_close_copy_buffers(&evacuator, &copying->workers.list[i].buffers);
    if (copying->on_evacuated)
        copying->on_evacuated(&evacuator, condemned, heap->data);
    reclaim(&evacuator, condemned);
    gca_contexts_forget_freed(heap);
    return evacuator.stats;
}
