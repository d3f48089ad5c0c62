/* The phases of a copying collection: condemn, trace from roots and remembered sets, reclaim. */
#include "collectors/copying/evacuator.h"
#include "heap/budget.h"
#include "heap/roots.h"

#include <string.h>

/* A frame fuller than this gains too little from being copied, when room is short. */
#define DENSE_BYTES (GCA_FRAME * 7 / 8)
#define FULL_BYTES (GCA_FRAME * 63 / 64) /* and this one even as a last resort */

/* Joins the spaces' frames into one list. */
static uint32_t gather(struct gca_evacuator *trace, uint32_t *small_frames)
{
    uint32_t list = GCA_NO_FRAME;

    for (size_t i = 0; i < trace->evacuation->count; i++) {
        const struct gca_space *space = trace->evacuation->condemned[i];

        trace->stats.examined_bytes += space->object_bytes;
        *small_frames += space->small_frames;
        if (space->listed) {
            trace->arena->frames[space->last].next = list;
            list = space->first;
        }
    }
    return list;
}

/* Chooses the frames whose live bytes, at worst, are above `from` and up to `to`, while they fit.
 */
static void move_those(struct gca_arena *arena, uint32_t list, uint64_t from, uint64_t to,
                       uint64_t *room_bytes)
{
    GCA_FOR_EACH_FRAME(index, arena, list) {
        const struct gca_frame *frame = &arena->frames[index];
        uint64_t bytes = frame->kept_bytes ? frame->kept_bytes : GCA_FRAME;

        if (!frame->fixed && bytes > from && bytes <= least(to, *room_bytes)) {
            *room_bytes -= bytes;
            arena->order[index] = GCA_ORDER_MOVING;
        }
    }
}

/* With too little room for all, copies what is sure to fit: first from frames known to be sparse.
 */
static void choose_moving(const struct gca_evacuator *trace, uint32_t list)
{
    uint64_t room_bytes = trace->spare_frames * GCA_FRAME;

    move_those(trace->arena, list, 0, DENSE_BYTES, &room_bytes);
    if (trace->heap->budget.last_resort)
        move_those(trace->arena, list, DENSE_BYTES, FULL_BYTES, &room_bytes);
    move_those(trace->arena, list, GCA_FRAME_ROOM, GCA_FRAME, &room_bytes);
}

static void hold_in_place(void *context, enum gca_root_kind kind, gca_slot *pin, size_t count)
{
    struct gca_evacuator *trace = context;

    (void)kind, (void)count;
    if (gca_evacuator_is_condemned(trace, *pin))
        trace->arena->order[gca_frame_index(trace->arena, *pin)] = GCA_ORDER_STAYING;
}

static uint32_t condemn(struct gca_evacuator *trace)
{
    struct gca_arena *arena = trace->arena;
    uint32_t small_frames = 0, list = gather(trace, &small_frames);
    bool all_fit = small_frames <= trace->spare_frames;

    GCA_FOR_EACH_FRAME(index, arena, list) {
        const struct gca_frame *frame = &arena->frames[index];

        for (uint32_t i = gca_frame_span(frame); i--;)
            arena->order[index + i] =
                all_fit && !frame->fixed ? GCA_ORDER_MOVING : GCA_ORDER_STAYING;
    }
    if (!all_fit)
        choose_moving(trace, list);
    gca_visit_pins(trace->heap, hold_in_place, trace);
    for (unsigned lane = 1; lane <= trace->heap->highest_lane; lane++)
        if (gca_evacuator_is_condemned(trace, trace->heap->lanes[lane].rest))
            trace->heap->lanes[lane].rest = NULL;
    return list;
}

static void trace_roots(void *context, enum gca_root_kind kind, gca_slot *slots, size_t count)
{
    (void)kind;
    for (size_t i = 0; i < count; i++)
        gca_evacuator_slot(context, &slots[i], GCA_ORDER_FIRST);
}

static void trace_remset(struct gca_evacuator *trace, const struct gca_remset *set)
{
    gca_slot *slots = gca_slot_at(gca_frame_start(trace->arena, set->source), 0);
    uint32_t order = trace->arena->order[set->source];

    if (order <= GCA_ORDER_STAYING)
        return;
    if (trace->evacuation->note_pointer)
        order = GCA_ORDER_FIRST;
    for (uint64_t words = set->summary; words; words &= words - 1) {
        size_t word = (size_t)__builtin_ctzll(words);

        for (uint64_t bits = set->bits[word]; bits; bits &= bits - 1)
            gca_evacuator_slot(trace, &slots[word * 64 + (size_t)__builtin_ctzll(bits)], order);
    }
}

/* Leaves the condemned spaces empty, and returns the finalizations that they had. */
static struct gca_finalization *trace_remsets(struct gca_evacuator *trace)
{
    struct gca_finalization *list = NULL, **end = &list;

    for (size_t i = 0; i < trace->evacuation->count; i++) {
        struct gca_space *space = trace->evacuation->condemned[i];

        for (struct gca_remset *set; (set = gca_remset_take(trace->arena, space));) {
            trace_remset(trace, set);
            gca_remset_recycle(&trace->heap->remsets, set);
        }
        for (*end = space->finalizations; *end;)
            end = &(*end)->next;
        *space = (struct gca_space){0};
    }
    return list;
}

/* Gives the objects that were copied out of a frame their headers back, so that it can be walked.
 */
static void tidy(struct gca_evacuator *trace, uint32_t index)
{
    const struct gca_layout *layouts = trace->heap->types.layouts;
    char *object = gca_frame_start(trace->arena, index) + GCA_WORD;

    do {
        bool dead =
            gca_is_forwarded(*gca_header(object)) || gca_evacuator_is_unreached(trace, object);
        uint64_t header = *gca_header(object) = gca_evacuator_true_header(trace, object);
        uint64_t bytes = gca_object_bytes(&gca_layout_in(layouts, header)->type, header >> 32);

        if (dead && trace->arena->poisoning)
            memset(object, GCA_POISON_BYTE, bytes - GCA_WORD);
        object += bytes;
    } while (*gca_header(object));
}

static void keep(struct gca_evacuator *trace, uint32_t index)
{
    struct gca_frame *frame = &trace->arena->frames[index];
    uint64_t live_bytes = frame->marked_bytes;

    if (frame->run) {
        uint64_t header = *gca_header(gca_frame_start(trace->arena, index) + GCA_WORD);

        live_bytes = gca_object_bytes(&gca_layout_in(trace->heap->types.layouts, header)->type,
                                      header >> 32);
    } else if (frame->deserted || trace->arena->poisoning) {
        tidy(trace, index);
    }
    frame->kept_bytes = frame->marked_bytes;
    frame->marked_bytes = 0;
    frame->parity ^= GCA_PARITY;
    frame->kept = frame->deserted = false;
    frame->space->object_bytes += live_bytes;
    trace->stats.survived_bytes += live_bytes;
    gca_space_list(trace->arena, index);
}

static void reclaim(struct gca_evacuator *trace, uint32_t list)
{
    for (uint32_t index = list; index != GCA_NO_FRAME; index = list) {
        const struct gca_frame *frame = &trace->arena->frames[index];

        list = frame->next;
        if (frame->kept)
            keep(trace, index);
        else
            gca_arena_free(trace->arena, index, gca_frame_span(frame));
    }
}

static void finish(struct gca_evacuator *trace)
{
    if (trace->evacuation->trace_more)
        trace->evacuation->trace_more(trace->heap->collector, trace);
    gca_evacuator_finish(trace);
    gca_ephemerons_clear(trace);
}

struct gca_collection_stats gca_evacuate(struct gca_heap *heap,
                                         const struct gca_evacuation *evacuation)
{
    struct gca_evacuator trace = {
        .heap = heap,
        .arena = &heap->arena,
        .evacuation = evacuation,
        .top = heap->gray_stack,
        .gray_frames = GCA_NO_FRAME,
        .spare_frames = gca_budget_copy_frames(heap),
    };
    uint32_t condemned = condemn(&trace);

    gca_visit_roots(heap, trace_roots, &trace);
    struct gca_finalization *finalizations = trace_remsets(&trace);
    finish(&trace);

    trace.reviving = true;
    gca_finalizations_sort_out(&trace, finalizations);
    finish(&trace);

    gca_evacuator_close_frame(&trace);
    if (heap->on_evacuated)
        heap->on_evacuated(&trace, condemned, heap->data);
    reclaim(&trace, condemned);
    gca_lanes_forget_freed(heap);
    return trace.stats;
}

void gca_space_discard(struct gca_heap *heap, struct gca_space *space)
{
    for (struct gca_remset *set; (set = gca_remset_take(&heap->arena, space));)
        gca_remset_recycle(&heap->remsets, set);
    gca_remsets_free_spares(&heap->remsets);
    gca_finalizations_free(space->finalizations);
}
