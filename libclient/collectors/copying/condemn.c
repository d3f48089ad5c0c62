/* Decides for each condemned frame whether its survivors move or stay. */
#include "collectors/copying/condemn.h"

#include "heap/roots.h"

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
 * Selects frames with from < live bytes <= to, while those bytes fit in the room. A frame of new
 * objects counts as wholly live; for any other, the last count is an upper bound.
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

uint32_t gca_condemn(struct gca_evacuator *evacuator)
{
    const struct gca_evacuation *evacuation = evacuator->evacuation;
    struct gca_arena *arena = evacuator->arena;
    uint32_t movable_frames = 0, list = join_frame_lists(evacuator, &movable_frames);
    bool must_choose = !evacuation->stays && movable_frames > evacuator->spare_frames;

    GCA_FOR_EACH_FRAME(index, arena, list) {
        const struct gca_frame *frame = &arena->frames[index];
        bool stays = frame->fixed || must_choose ||
                     (evacuation->stays && evacuation->stays(evacuator->heap->collector, frame));

        for (uint32_t i = gca_frame_span(frame); i--;) {
            arena->order[index + i] = stays ? GCA_ORDER_STAYING : GCA_ORDER_MOVING;
            gca_log_drop_frame(&evacuator->copying->log, index + i);
        }
        gca_arena_set_mapped(arena, index, false);
    }
    if (must_choose)
        choose_moving(evacuator, list);
    gca_visit_pins(evacuator->heap, hold_pinned_frame, evacuator);
    for (unsigned context = 1; context <= evacuator->heap->highest_context; context++)
        if (gca_evacuator_is_condemned(evacuator, evacuator->heap->contexts[context].leftover))
            evacuator->heap->contexts[context].leftover = NULL;
    return list;
}
