/* Keeps a space's list of frames, and their entries in the order table. */
#include "heap/space.h"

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
    space->small_frames += !arena->frames[frame].fixed;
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
