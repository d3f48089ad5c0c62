/* The phases of an evacuation: condemn, scan roots and remembered sets, finalize, reclaim. */
#include "collectors/copying/evacuate.h"

#include "collectors/copying/ephemerons.h"
#include "collectors/copying/scan.h"
#include "heap/budget.h"
#include "heap/buffers.h"
#include "heap/finalizers.h"
#include "heap/roots.h"

#include <string.h>

/* When room is short, a frame with more live bytes than this gains too little from a copy. */
#define DENSE_BYTES (GCA_FRAME * 7 / 8)
/* The same bound for a last-resort collection, which takes smaller gains. */
#define FULL_BYTES (GCA_FRAME * 63 / 64)

/* Joins the condemned spaces' frames into one list, and adds up their sizes. */
static uint32_t join_frame_lists(struct gca_evacuator *evacuator, uint32_t *movable_frames)
{
    uint32_t list = GCA_NO_FRAME;

    for (size_t i = 0; i < evacuator->evacuation->count; i++) {
        const struct gca_space *space = evacuator->evacuation->condemned[i];

        evacuator->stats.examined_bytes += space->object_bytes;
        *movable_frames += space->movable_frames;
        if (space->listed) {
            evacuator->arena->frames[space->last].next = list;
            list = space->first;
        }
    }
    return list;
}

/*
 * Selects frames with from < live bytes <= to, while those bytes fit in the room. A frame that was
 * never retained counts as wholly live; for any other, the last count is an upper bound.
 */
static void select_for_copying(struct gca_arena *arena, uint32_t list, uint64_t from, uint64_t to,
                               uint64_t *room_bytes)
{
    GCA_FOR_EACH_FRAME(index, arena, list) {
        const struct gca_frame *frame = &arena->frames[index];
        uint64_t bytes = frame->live_bytes ? frame->live_bytes : GCA_FRAME;

        if (!frame->fixed && bytes > from && bytes <= min_u64(to, *room_bytes)) {
            *room_bytes -= bytes;
            arena->order[index] = GCA_ORDER_MOVING;
        }
    }
}

/*
 * With too little room to copy everything, selects what is sure to fit: first frames known to be
 * sparse, and last those whose live size is unknown.
 */
static void choose_moving(const struct gca_evacuator *evacuator, uint32_t list)
{
    uint64_t room_bytes = evacuator->spare_frames * GCA_FRAME;

    select_for_copying(evacuator->arena, list, 0, DENSE_BYTES, &room_bytes);
    if (evacuator->heap->budget.last_resort)
        select_for_copying(evacuator->arena, list, DENSE_BYTES, FULL_BYTES, &room_bytes);
    select_for_copying(evacuator->arena, list, GCA_FRAME_ROOM, GCA_FRAME, &room_bytes);
}

static void hold_pinned_frame(void *data, enum gca_root_kind kind, gca_slot *pin, size_t count)
{
    struct gca_evacuator *evacuator = data;

    (void)kind, (void)count;
    if (gca_evacuator_is_condemned(evacuator, *pin))
        evacuator->arena->order[gca_frame_index(evacuator->arena, *pin)] = GCA_ORDER_STAYING;
}

/* Gives each condemned frame GCA_ORDER_MOVING or GCA_ORDER_STAYING, and returns their list. */
static uint32_t condemn(struct gca_evacuator *evacuator)
{
    struct gca_arena *arena = evacuator->arena;
    uint32_t movable_frames = 0, list = join_frame_lists(evacuator, &movable_frames);
    bool all_fit = movable_frames <= evacuator->spare_frames;

    GCA_FOR_EACH_FRAME(index, arena, list) {
        const struct gca_frame *frame = &arena->frames[index];

        for (uint32_t i = gca_frame_span(frame); i--;)
            arena->order[index + i] =
                all_fit && !frame->fixed ? GCA_ORDER_MOVING : GCA_ORDER_STAYING;
    }
    if (!all_fit)
        choose_moving(evacuator, list);
    gca_visit_pins(evacuator->heap, hold_pinned_frame, evacuator);
    for (unsigned context = 1; context <= evacuator->heap->highest_context; context++)
        if (gca_evacuator_is_condemned(evacuator, evacuator->heap->contexts[context].leftover))
            evacuator->heap->contexts[context].leftover = NULL;
    return list;
}

static void scan_roots(void *data, enum gca_root_kind kind, gca_slot *slots, size_t count)
{
    (void)kind;
    for (size_t i = 0; i < count; i++)
        gca_scan_slot(data, &slots[i], GCA_ORDER_FIRST);
    gca_scan_finish(data);
}

static void scan_remset(struct gca_evacuator *evacuator, const struct gca_remset *set)
{
    gca_slot *slots = gca_slot_at(gca_frame_start(evacuator->arena, set->source), 0);
    uint32_t order = evacuator->arena->order[set->source];

    /* A condemned source may be dead. Its live objects are scanned when they are reached. */
    if (order <= GCA_ORDER_STAYING)
        return;
    if (evacuator->evacuation->note_pointer)
        order = GCA_ORDER_FIRST;
    for (uint64_t words = set->summary; words; words &= words - 1) {
        size_t word = (size_t)__builtin_ctzll(words);

        for (uint64_t bits = set->bits[word]; bits; bits &= bits - 1)
            gca_scan_slot(evacuator, &slots[word * 64 + (size_t)__builtin_ctzll(bits)], order);
    }
}

/* Also empties the condemned spaces, and returns the finalizations that they had. */
static struct gca_finalization *scan_remsets(struct gca_evacuator *evacuator)
{
    struct gca_finalization *list = NULL, **end = &list;

    for (size_t i = 0; i < evacuator->evacuation->count; i++) {
        struct gca_space *space = evacuator->evacuation->condemned[i];

        for (struct gca_remset *set; (set = gca_remset_take(evacuator->arena, space));) {
            scan_remset(evacuator, set);
            gca_remset_recycle(evacuator->remsets, set);
        }
        for (*end = space->finalizations; *end;)
            end = &(*end)->next;
        *space = (struct gca_space){0};
    }
    return list;
}

/* Replaces forwarding addresses in a retained frame by headers, so that it can be walked again. */
static void restore_headers(struct gca_evacuator *evacuator, uint32_t index)
{
    const struct gca_layout *layouts = evacuator->heap->types.layouts;
    char *object = gca_frame_start(evacuator->arena, index) + GCA_WORD;

    do {
        bool dead =
            gca_is_forwarded(*gca_header(object)) || gca_evacuator_is_unreached(evacuator, object);
        uint64_t header = *gca_header(object) = gca_evacuator_original_header(evacuator, object);
        uint64_t bytes = gca_object_bytes(&gca_layout_in(layouts, header)->type, header >> 32);

        if (dead && evacuator->arena->poisoning)
            memset(object, GCA_POISON_BYTE, bytes - GCA_WORD);
        object += bytes;
    } while (*gca_header(object));
}

static void retain(struct gca_evacuator *evacuator, uint32_t index)
{
    struct gca_frame *frame = &evacuator->arena->frames[index];
    uint64_t live_bytes = frame->marked_bytes;

    if (frame->run) {
        uint64_t header = *gca_header(gca_frame_start(evacuator->arena, index) + GCA_WORD);

        live_bytes = gca_object_bytes(&gca_layout_in(evacuator->heap->types.layouts, header)->type,
                                      header >> 32);
    } else if (frame->partly_evacuated || evacuator->arena->poisoning) {
        restore_headers(evacuator, index);
    }
    frame->live_bytes = frame->marked_bytes;
    frame->marked_bytes = 0;
    frame->parity ^= GCA_PARITY;
    frame->retained = frame->partly_evacuated = false;
    frame->space->object_bytes += live_bytes;
    evacuator->stats.survived_bytes += live_bytes;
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
        gca_finalization_push(&gca_frame_of(evacuator->arena, entry->object)->space->finalizations,
                              entry);
    }
    /* Revive only now. Otherwise one dead object could make another look reachable. */
    for (struct gca_finalization *entry = heap->ready; entry != queued_before; entry = entry->next)
        gca_scan_slot(evacuator, &entry->object, GCA_ORDER_FIRST);
}

static void reclaim(struct gca_evacuator *evacuator, uint32_t list)
{
    for (uint32_t index = list; index != GCA_NO_FRAME; index = list) {
        const struct gca_frame *frame = &evacuator->arena->frames[index];

        list = frame->next;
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
        .remsets = &copying->remsets,
        .stack = copying->gray_stack,
        .top = copying->gray_stack,
        .gray_frames = GCA_NO_FRAME,
        .spare_frames = gca_budget_copy_frames(heap),
    };
    uint32_t condemned = condemn(&evacuator);

    gca_visit_roots(heap, scan_roots, &evacuator);
    struct gca_finalization *finalizations = scan_remsets(&evacuator);
    finish_phase(&evacuator);

    evacuator.reviving = true;
    queue_finalizers(&evacuator, finalizations);
    finish_phase(&evacuator);

    gca_scan_close_frame(&evacuator);
    if (copying->on_evacuated)
        copying->on_evacuated(&evacuator, condemned, heap->data);
    reclaim(&evacuator, condemned);
    gca_contexts_forget_freed(heap);
    return evacuator.stats;
}
