/* The allocator's slow paths: a new buffer, a run of frames for a large object, a pinned object. */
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

    if (gca_steward_of(heap))
        gca_steward_of(heap)->close_buffers(mutator);
    if (mutator->buffer_start)
        count_objects(heap, mutator->buffer_start,
                      (uint64_t)(mutator->buffer.cursor - mutator->buffer_start));
    mutator->buffer_start = NULL;
    mutator->buffer = (struct gca_buffer){0};
    heap->remsets.recent += mutator->remembered;
    mutator->remembered = 0;
}

static struct gca_space *find_space(struct gca_mutator *mutator, uint32_t count, bool fixed)
{
    struct gca_collector *collector = mutator->heap->collector;
    /* Objects that move may add as much to the reserve as they take. */
    uint64_t bytes = count * GCA_FRAME * (fixed ? 1 : 2);

    while (gca_budget_make_room(mutator, bytes)) {
        const char *reason = NULL;
        struct gca_space *space = collector->place(collector, count, &reason);

        if (space)
            return space;
        gca_collect_once(mutator, GCA_PARTIAL, reason);
    }
    return NULL;
}

static char *take_frames(struct gca_mutator *mutator, uint64_t bytes, bool pinned)
{
    struct gca_heap *heap = mutator->heap;
    uint32_t count = (uint32_t)((bytes + GCA_FRAME - 1) / GCA_FRAME);
    bool large = bytes > GCA_SMALL_MAX, fixed = large || pinned;
    struct gca_space *space = find_space(mutator, count, fixed);
    uint32_t first = space ? gca_arena_take(&heap->arena, count) : GCA_NO_FRAME;

    if (space && first == GCA_NO_FRAME) {
        gca_collect_once(mutator, GCA_FULL, "no addresses were left for an object");
        if ((space = find_space(mutator, count, fixed)))
            first = gca_arena_take(&heap->arena, count);
    }
    if (first == GCA_NO_FRAME)
        return NULL;
    heap->arena.frames[first].run = large ? count : 0;
    heap->arena.frames[first].fixed = fixed;
    gca_space_claim(&heap->arena, space, first);
    gca_space_list(&heap->arena, first);
    return gca_frame_start(&heap->arena, first);
}

/* Partial collections show a missed barrier, and full ones a missed root to an old object. */
void gca_stress_if_asked(struct gca_mutator *mutator)
{
    struct gca_heap *heap = mutator->heap;

    if (heap->debug.stress && ++heap->allocations % heap->debug.stress == 0)
        gca_collect_once(mutator,
                         heap->allocations / heap->debug.stress % 2 ? GCA_PARTIAL : GCA_FULL,
                         "the stress option is on");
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

/* Returns the object's place, and whether its frames are yet to be zeroed. */
static char *find_place(struct gca_mutator *mutator, uint64_t bytes, bool *fresh)
{
    bool large = bytes > GCA_SMALL_MAX;
    AT_SAFEPOINT(mutator);

    gca_stress_if_asked(mutator);
    char *start = large ? NULL : next_in_buffer(mutator, bytes);
    if (start)
        return start;
    if (!large)
        gca_buffer_close(mutator);
    if (!(start = take_frames(mutator, bytes, false)))
        return NULL;
    *fresh = true;
    if (large) {
        count_objects(mutator->heap, start, bytes);
        return start;
    }
    mutator->buffer.cursor = mutator->buffer_start = start;
    return next_in_buffer(mutator, bytes);
}

static char *begin_object(const struct gca_arena *arena, char *start, const struct gca_type *type,
                          size_t length)
{
    *gca_header(start + GCA_WORD) =
        type->header | length << 32 | gca_frame_of(arena, start)->parity;
    return start + GCA_WORD;
}

void *gca_allocate_slow(struct gca_thread *thread, const struct gca_type *type, size_t length)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    struct gca_arena *arena = &mutator->heap->arena;
    const struct gca_steward *steward = mutator->heap->collector->steward;
    bool fresh = false;

    if (length > UINT32_MAX || gca_object_bytes(type, length) > arena->bytes)
        return NULL;
    if (steward)
        return steward->allocate(mutator, gca_layout_of(type), length, __builtin_return_address(0));
    char *start = find_place(mutator, gca_object_bytes(type, length), &fresh);
    if (!start)
        return NULL;
    /* Outside the lock: no collection can start before this thread's next safepoint. */
    if (fresh)
        gca_arena_clear(arena, gca_frame_index(arena, start));
    return begin_object(arena, start, type, length);
}

/* Small ones share frames, which go on being filled across collections. */
void *gca_allocate_pinned(struct gca_thread *thread, const struct gca_type *type, size_t length)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    struct gca_heap *heap = mutator->heap;
    uint64_t bytes = gca_object_bytes(type, length);

    if (length > UINT32_MAX || bytes > GCA_SMALL_MAX || gca_steward_of(heap))
        return gca_allocate_slow(thread, type, length);
    AT_SAFEPOINT(mutator);
    gca_stress_if_asked(mutator);

    char *start = heap->pinned_cursor;
    if (!start || (uintptr_t)start % GCA_FRAME + bytes > GCA_FRAME_ROOM) {
        if (!(start = take_frames(mutator, bytes, true)))
            return NULL;
        gca_arena_clear(&heap->arena, gca_frame_index(&heap->arena, start));
    }
    heap->pinned_cursor = start + bytes;
    count_objects(heap, start, bytes);
    return begin_object(&heap->arena, start, type, length);
}
