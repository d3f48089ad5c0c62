/* Keeps a space's list of frames, and their entries in the order table. */
#include "heap/space.h"

#include "system/check.h"

static void write_order(struct gca_arena *arena, uint32_t frame, uint32_t order)
{
    for (uint32_t i = gca_frame_span(&arena->frames[frame]); i--;)
        __atomic_store_n(&arena->order[frame + i], order, __ATOMIC_RELAXED);
}

void gca_space_claim(struct gca_arena *arena, struct gca_space *space, uint32_t frame)
{
    uint32_t span = gca_frame_span(&arena->frames[frame]);

    for (uint32_t i = 0; i < span; i++)
        arena->frames[frame + i].space = space;
    space->frames += span;
    space->movable_frames += !arena->frames[frame].fixed;
}

void gca_space_list(struct gca_arena *arena, uint32_t frame)
{
    struct gca_space *space = arena->frames[frame].space;

    *(space->listed ? &arena->frames[space->last].next : &space->first) = frame;
    arena->frames[frame].next = GCA_NO_FRAME;
    space->last = frame;
    space->listed = true;
    write_order(arena, frame, space->order);
}

void gca_space_set_order(struct gca_arena *arena, struct gca_space *space, uint32_t order)
{
    if (space->order == order)
        return;
    space->order = order;
    if (!space->listed)
        return;
    GCA_FOR_EACH_FRAME(frame, arena, space->first)
        write_order(arena, frame, order);
}

static void check_holes(const struct gca_arena *arena, const struct gca_space *space)
{
    uint64_t bytes = 0;

    for (unsigned size_class = 0; size_class < GCA_HOLE_CLASSES; size_class++)
        for (uint32_t link = space->with_holes[size_class]; link;
             link = arena->frames[link - 1].next_with_holes) {
            const struct gca_frame *frame = &arena->frames[link - 1];

            GCA_CHECK(frame->space == space && frame->mapped && !frame->fixed);
            bytes += GCA_FRAME_ROOM - frame->live_bytes;
            GCA_CHECK(bytes <= space->hole_bytes); /* also ends the walk of a circular list */
        }
    GCA_CHECK(bytes == space->hole_bytes);
}

void gca_space_check(const struct gca_arena *arena, const struct gca_space *space)
{
    uint32_t frames = 0, movable_frames = 0, last = space->last;

    GCA_CHECK(space->order == GCA_ORDER_FIRST || space->order >= GCA_ORDER_LATER);
    GCA_FOR_EACH_FRAME(index, arena, space->listed ? space->first : GCA_NO_FRAME) {
        GCA_CHECK(index < arena->frontier);
        const struct gca_frame *frame = &arena->frames[index];

        GCA_CHECK(frame->space == space && !frame->inner);
        GCA_CHECK(frame->fixed || !frame->run);
        for (uint32_t i = 0; i < gca_frame_span(frame); i++)
            GCA_CHECK(arena->order[index + i] == space->order);
        frames += gca_frame_span(frame);
        movable_frames += !frame->fixed;
        GCA_CHECK(frames <= space->frames); /* also ends the walk of a circular list */
        last = index;
    }
    GCA_CHECK(frames == space->frames && movable_frames == space->movable_frames);
    GCA_CHECK(last == space->last);
    GCA_CHECK(space->object_bytes <= frames * GCA_FRAME);
    check_holes(arena, space);
}
