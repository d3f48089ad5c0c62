/* Moves copy buffers from hole to hole, and keeps each space's lists of frames with holes. */
#include "collectors/copying/holes.h"

/* The largest object of each class but the last. They are close together where most objects are. */
static const uint64_t class_bytes[GCA_HOLE_CLASSES - 1] = {64, 128, 256, 512, 2048};

/* A frame with less room than this costs more to search than it saves. */
#define RECYCLED_MIN (GCA_FRAME / 32)

static unsigned class_of(uint64_t bytes)
{
    unsigned size_class = 0;

    while (size_class < COUNT_OF(class_bytes) && bytes > class_bytes[size_class])
        size_class++;
    return size_class;
}

static uint64_t free_bytes(const struct gca_frame *frame)
{
    return GCA_FRAME_ROOM - frame->live_bytes;
}

static void enlist(struct gca_arena *arena, uint32_t index, unsigned size_class)
{
    struct gca_frame *frame = &arena->frames[index];

    if (free_bytes(frame) < RECYCLED_MIN)
        return;
    frame->next_with_holes = frame->space->with_holes[size_class];
    frame->space->with_holes[size_class] = index + 1;
    frame->space->hole_bytes += free_bytes(frame);
}

void gca_recycle_frame(struct gca_arena *arena, uint32_t frame)
{
    enlist(arena, frame, GCA_HOLE_CLASSES - 1);
}

/* Takes a frame that may have holes for the class, and as few as possible for larger ones. */
static uint32_t take_listed(struct gca_arena *arena, struct gca_space *space, unsigned size_class)
{
    for (; size_class < GCA_HOLE_CLASSES; size_class++)
        if (space->with_holes[size_class]) {
            uint32_t index = space->with_holes[size_class] - 1;

            space->with_holes[size_class] = arena->frames[index].next_with_holes;
            space->hole_bytes -= free_bytes(&arena->frames[index]);
            return index;
        }
    return GCA_NO_FRAME;
}

static uint32_t take_new(struct gca_evacuator *evacuator)
{
    struct gca_arena *arena = evacuator->arena;
    uint32_t index = evacuator->spare_frames ? gca_arena_take(arena, 1) : GCA_NO_FRAME;

    if (index == GCA_NO_FRAME)
        return index;
    evacuator->spare_frames--;
    evacuator->stats.surviving_frames++;
    evacuator->to = evacuator->evacuation->destination(evacuator->heap->collector, 1);
    gca_arena_set_mapped(arena, index, true);
    gca_space_claim(arena, evacuator->to, index);
    gca_space_list(arena, index);
    return index;
}

static uint32_t word_in_frame(const char *address)
{
    return (uint32_t)((uintptr_t)address % GCA_FRAME / GCA_WORD);
}

/* Enters the copies in the frame's map. The frame is this tracer's alone. */
static void cover_copies(struct gca_arena *arena, struct gca_copy_buffers *buffers,
                         struct gca_copy_buffer *buffer)
{
    uint64_t bytes = (uint64_t)(buffer->cursor - buffer->start);

    set_bits(gca_frame_map(arena, gca_frame_index(arena, buffer->start)),
             word_in_frame(buffer->start), word_in_frame(buffer->cursor));
    buffer->filled_bytes += bytes;
    buffers->copied_bytes += bytes;
    buffer->start = buffer->cursor;
}

/* Moves on to the next hole of the buffer's frame that has room for `bytes`, if there is one. */
static bool advance(struct gca_arena *arena, struct gca_copy_buffer *buffer, uint64_t bytes)
{
    uint32_t index = gca_frame_index(arena, buffer->limit), last = GCA_FRAME_ROOM / GCA_WORD;
    const uint64_t *map = gca_frame_map(arena, index);

    for (uint32_t from, to = word_in_frame(buffer->limit);
         (from = find_bit(map, false, to, last)) < last;)
        if (((to = find_bit(map, true, from, last)) - from) * GCA_WORD >= bytes) {
            buffer->start = buffer->cursor = gca_frame_start(arena, index) + from * GCA_WORD;
            buffer->limit = gca_frame_start(arena, index) + to * GCA_WORD;
            return true;
        }
    return false;
}

/* Needs the lock. Lists the frame for `size_class`, unless that is negative. */
static void leave_frame(struct gca_arena *arena, struct gca_copy_buffer *buffer, int size_class)
{
    uint32_t index = gca_frame_index(arena, buffer->limit);
    struct gca_frame *frame = &arena->frames[index];

    frame->live_bytes = (uint16_t)(frame->live_bytes + buffer->filled_bytes);
    frame->space->object_bytes += buffer->filled_bytes;
    if (size_class >= 0)
        enlist(arena, index, (unsigned)size_class);
    *buffer = (struct gca_copy_buffer){0};
}

/* Gives the buffer another frame, with an empty hole at its start. Returns false if none is left.
 */
static bool change_frame(struct gca_evacuator *evacuator, struct gca_copy_buffer *buffer,
                         unsigned size_class)
{
    struct gca_arena *arena = evacuator->arena;
    EVACUATOR_LOCKED(evacuator);

    if (buffer->limit)
        leave_frame(arena, buffer, (int)size_class - 1);
    if (!evacuator->to)
        evacuator->to = evacuator->evacuation->destination(evacuator->heap->collector, 0);
    uint32_t index = take_listed(arena, evacuator->to, size_class);
    buffer->in_new_frame = index == GCA_NO_FRAME;
    if (buffer->in_new_frame && (index = take_new(evacuator)) == GCA_NO_FRAME)
        return false;
    buffer->start = buffer->cursor = buffer->limit = gca_frame_start(arena, index) + arena->padding;
    return true;
}

struct gca_copy_buffer *gca_find_room(struct gca_evacuator *evacuator,
                                      struct gca_copy_buffers *buffers, uint64_t bytes)
{
    struct gca_copy_buffer *first = buffers->of_class;
    unsigned size_class = class_of(bytes);

    if (bytes <= gca_room_in(first))
        return first;
    /* Where there are no holes, one buffer keeps the copies in order and one frame partly filled.
     */
    struct gca_copy_buffer *buffer =
        first->in_new_frame || !first->limit ? first : first + size_class;
    if (bytes <= gca_room_in(buffer))
        return buffer;
    if (buffer->limit)
        cover_copies(evacuator->arena, buffers, buffer);
    while (!buffer->limit || !advance(evacuator->arena, buffer, bytes)) {
        if (buffers->refused_bytes && bytes >= buffers->refused_bytes)
            return NULL;
        if (!change_frame(evacuator, buffer, size_class)) {
            buffers->refused_bytes = bytes;
            return NULL;
        }
    }
    return buffer;
}

void gca_close_copy_buffers(struct gca_evacuator *evacuator, struct gca_copy_buffers *buffers)
{
    for (unsigned size_class = 0; size_class < GCA_HOLE_CLASSES; size_class++)
        if (buffers->of_class[size_class].limit) {
            cover_copies(evacuator->arena, buffers, &buffers->of_class[size_class]);
            leave_frame(evacuator->arena, &buffers->of_class[size_class], GCA_HOLE_CLASSES - 1);
        }
    evacuator->stats.copied_bytes += buffers->copied_bytes;
    evacuator->stats.survived_bytes += buffers->copied_bytes;
    *buffers = (struct gca_copy_buffers){0};
}
