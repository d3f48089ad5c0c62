/* The allocator's slow path: a new buffer for small objects, a run of frames for a large one. */
#include "heap/budget.h"

static void count_objects(struct gca_heap *heap, const char *start, uint64_t bytes)
{
    gca_frame_of(&heap->arena, start)->space->object_bytes += bytes;
    heap->statistics.object_bytes += bytes;
    heap->statistics.allocated_bytes += bytes;
}

void gca_buffer_close(struct gca_mutator *mutator)
{
    struct gca_heap *heap = mutator->heap;

    if (mutator->buffer_start)
        count_objects(heap, mutator->buffer_start,
                      (uint64_t)(mutator->buffer.cursor - mutator->buffer_start));
    mutator->buffer_start = NULL;
    mutator->buffer = (struct gca_buffer){0};
    heap->remsets.recent += mutator->remembered;
    mutator->remembered = 0;
}

static struct gca_space *find_space(struct gca_mutator *mutator, uint32_t count, bool large)
{
    struct gca_collector *collector = mutator->heap->collector;
    /* Small objects may add as much to the reserve as they take. */
    uint64_t bytes = count * GCA_FRAME * (large ? 1 : 2);

    while (gca_budget_make_room(mutator, bytes)) {
        const char *reason = NULL;
        struct gca_space *space = collector->place(collector, count, &reason);

        if (space)
            return space;
        gca_collect_once(mutator, GCA_PARTIAL, reason);
    }
    return NULL;
}

static uint32_t take_frames(struct gca_mutator *mutator, uint32_t count, bool large)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_space *space = find_space(mutator, count, large);
    uint32_t first = space ? gca_arena_take(&heap->arena, count) : GCA_NO_FRAME;

    if (space && first == GCA_NO_FRAME) {
        gca_collect_once(mutator, GCA_FULL, "no addresses were left for an object");
        if ((space = find_space(mutator, count, large)))
            first = gca_arena_take(&heap->arena, count);
    }
    if (first == GCA_NO_FRAME)
        return GCA_NO_FRAME;
    heap->arena.frames[first].run = large ? count : 0;
    gca_space_claim(&heap->arena, space, first);
    gca_space_list(&heap->arena, first);
    return first;
}

/* Under `stress` a buffer is kept looking full, so that every allocation comes here. */
static char *next_in_buffer(struct gca_mutator *mutator, uint64_t bytes)
{
    char *start = mutator->buffer.cursor;

    if (!start || bytes > (uint64_t)(mutator->buffer_start + GCA_FRAME_ROOM - start))
        return NULL;
    mutator->buffer.cursor += bytes;
    mutator->buffer.limit = mutator->heap->debug.stress ? mutator->buffer.cursor
                                                        : mutator->buffer_start + GCA_FRAME_ROOM;
    return start;
}

/* Returns the object's place, and how many frames from there on are yet to be zeroed. */
static char *find_place(struct gca_mutator *mutator, uint64_t bytes, uint32_t *fresh_frames)
{
    struct gca_heap *heap = mutator->heap;
    bool large = bytes > GCA_SMALL_MAX;
    AT_SAFEPOINT(mutator);

    if (heap->debug.stress && ++heap->allocations % heap->debug.stress == 0)
        gca_collect_once(mutator, GCA_PARTIAL, "the stress option is on");
    char *start = large ? NULL : next_in_buffer(mutator, bytes);
    if (start)
        return start;
    if (!large)
        gca_buffer_close(mutator);

    uint32_t count = (uint32_t)((bytes + GCA_FRAME - 1) / GCA_FRAME);
    uint32_t first = take_frames(mutator, count, large);
    if (first == GCA_NO_FRAME)
        return NULL;
    *fresh_frames = count;
    start = gca_frame_start(&heap->arena, first);
    if (large) {
        count_objects(heap, start, bytes);
        return start;
    }
    mutator->buffer.cursor = mutator->buffer_start = start;
    return next_in_buffer(mutator, bytes);
}

void *gca_allocate_slow(struct gca_thread *thread, const struct gca_type *type, size_t length)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    struct gca_arena *arena = &mutator->heap->arena;
    uint32_t fresh_frames = 0;

    if (length > UINT32_MAX || gca_object_bytes(type, length) > arena->bytes)
        return NULL;
    char *start = find_place(mutator, gca_object_bytes(type, length), &fresh_frames);
    if (!start)
        return NULL;
    /* Outside the lock: no collection can start before this thread's next safepoint. */
    gca_arena_clear(arena, gca_frame_index(arena, start), fresh_frames);
    *gca_header(start + GCA_WORD) = type->header | length << 32;
    return start + GCA_WORD;
}
