/* The allocator's slow paths: a new buffer, a run of frames for a large object, a pinned object. */
#include "heap/budget.h"
#include "recording/recorder.h"

#define FRAMES_PER_LANE 16

/* A region has no reserve. With these, a last resort can compact frames three quarters alive. */
#define COMPACTION_FRAMES 4

static void count_objects(struct gca_heap *heap, const char *start, uint64_t bytes)
{
    gca_frame_of(&heap->arena, start)->space->object_bytes += bytes;
    heap->statistics.object_bytes += bytes;
    heap->statistics.allocated_bytes += bytes;
}

static uint64_t room_after(const char *cursor)
{
    return GCA_FRAME_ROOM - (uintptr_t)cursor % GCA_FRAME;
}

/* Lane 0 is a nursery's. The others may go through many collections uncollected. */
static void close_lane(struct gca_mutator *mutator, unsigned lane)
{
    struct gca_open_buffer *open = &mutator->lanes[lane];
    char **rest = &mutator->heap->lanes[lane].rest;

    if (!open->start)
        return;
    count_objects(mutator->heap, open->start, (uint64_t)(open->buffer.cursor - open->start));
    if (lane && (!*rest || room_after(open->buffer.cursor) > room_after(*rest)))
        *rest = open->buffer.cursor;
    *open = (struct gca_open_buffer){0};
}

void gca_buffer_close(struct gca_mutator *mutator)
{
    struct gca_heap *heap = mutator->heap;

    if (gca_nonmoving_ops_of(heap))
        gca_nonmoving_ops_of(heap)->close_buffers(mutator);
    for (unsigned lane = 0; lane <= heap->highest_lane; lane++)
        close_lane(mutator, lane);
    heap->remsets.recent += mutator->remembered;
    mutator->remembered = 0;
}

void gca_lanes_forget_freed(struct gca_heap *heap)
{
    for (struct gca_lane *lane = heap->lanes; lane <= heap->lanes + heap->highest_lane; lane++) {
        if (lane->pinned_cursor && !gca_frame_of(&heap->arena, lane->pinned_cursor)->space)
            lane->pinned_cursor = NULL;
        if (lane->rest && !gca_frame_of(&heap->arena, lane->rest)->space)
            lane->rest = NULL;
    }
}

unsigned gca_lanes_afforded(const struct gca_heap *heap)
{
    return (unsigned)clamp(heap->budget.cap_bytes / GCA_FRAME / FRAMES_PER_LANE, 1, GCA_HEAP_LANES);
}

static struct gca_space *find_space(struct gca_mutator *mutator, unsigned lane, uint32_t count,
                                    uint32_t spare)
{
    struct gca_collector *collector = mutator->heap->collector;

    while (gca_budget_make_room(mutator, (count + spare) * GCA_FRAME)) {
        const char *reason = NULL;
        struct gca_space *space = collector->place(collector, lane, count, &reason);

        if (space)
            return space;
        gca_collect_once(mutator, GCA_PARTIAL, reason);
    }
    return NULL;
}

static char *take_frames(struct gca_mutator *mutator, unsigned lane, uint64_t bytes, bool pinned)
{
    struct gca_heap *heap = mutator->heap;
    uint32_t count = (uint32_t)((bytes + GCA_FRAME - 1) / GCA_FRAME);
    bool large = bytes > GCA_SMALL_MAX;
    bool fixed = large || pinned || (lane && heap->collector->lanes_are_fixed);
    /* Objects that move may add as much to the reserve as they take. */
    uint32_t spare = large || pinned ? 0 : fixed ? COMPACTION_FRAMES : count;
    struct gca_space *space = find_space(mutator, lane, count, spare);
    uint32_t first = space ? gca_arena_take(&heap->arena, count) : GCA_NO_FRAME;

    if (space && first == GCA_NO_FRAME) {
        gca_collect_once(mutator, GCA_FULL, "no addresses were left for an object");
        if ((space = find_space(mutator, lane, count, spare)))
            first = gca_arena_take(&heap->arena, count);
    }
    if (first == GCA_NO_FRAME) {
        gca_budget_note_failure(heap, bytes);
        return NULL;
    }
    heap->highest_lane = (unsigned)most(heap->highest_lane, lane);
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

/* Under `stress` a buffer is kept looking full, so that every allocation takes the lock. */
static char *next_in_buffer(const struct gca_heap *heap, struct gca_buffer *buffer, uint64_t bytes)
{
    char *start = buffer->cursor;

    if (!start || bytes > room_after(start))
        return NULL;
    buffer->cursor += bytes;
    buffer->limit = heap->debug.stress ? buffer->cursor : start + room_after(start);
    return start;
}

/* Returns the object's place, and whether its frames are yet to be zeroed. */
static char *find_place(struct gca_mutator *mutator, unsigned lane, uint64_t bytes, bool *fresh)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_open_buffer *open = &mutator->lanes[lane];
    bool large = bytes > GCA_SMALL_MAX;
    AT_SAFEPOINT(mutator);

    gca_stress_if_asked(mutator);
    char *start = large ? NULL : next_in_buffer(heap, &open->buffer, bytes);
    if (start)
        return start;
    if (!large) {
        close_lane(mutator, lane);
        heap->remsets.recent += mutator->remembered;
        mutator->remembered = 0;
        start = heap->lanes[lane].rest;
        heap->lanes[lane].rest = NULL;
    }
    if (!start || bytes > room_after(start)) {
        if (!(start = take_frames(mutator, lane, bytes, false)))
            return NULL;
        *fresh = true;
    }
    if (large) {
        count_objects(heap, start, bytes);
        return start;
    }
    open->buffer.cursor = open->start = start;
    return next_in_buffer(heap, &open->buffer, bytes);
}

/* Small ones share frames, which go on being filled across collections. */
static char *find_pinned_place(struct gca_mutator *mutator, unsigned lane, uint64_t bytes)
{
    struct gca_heap *heap = mutator->heap;
    AT_SAFEPOINT(mutator);

    gca_stress_if_asked(mutator);
    char *start = heap->lanes[lane].pinned_cursor;
    if (!start || bytes > room_after(start)) {
        if (!(start = take_frames(mutator, lane, bytes, true)))
            return NULL;
        gca_arena_clear(&heap->arena, gca_frame_index(&heap->arena, start));
    }
    heap->lanes[lane].pinned_cursor = start + bytes;
    count_objects(heap, start, bytes);
    return start;
}

static void *allocate_in_lane(struct gca_mutator *mutator, const struct gca_layout *layout,
                              size_t length, unsigned wish, struct gca_call call)
{
    struct gca_collector *collector = mutator->heap->collector;
    struct gca_arena *arena = &mutator->heap->arena;
    unsigned lane = collector->choose_lane && wish != GCA_WISH_PINNED
                        ? collector->choose_lane(mutator, layout, wish, call)
                        : layout->lane;
    struct gca_buffer *buffer = &mutator->lanes[lane].buffer;
    uint64_t bytes = gca_object_bytes(&layout->type, length), parity = 0;
    char *start = buffer->cursor;
    bool fresh = false;

    if (wish == GCA_WISH_PINNED && bytes <= GCA_SMALL_MAX) {
        if ((start = find_pinned_place(mutator, lane, bytes)))
            parity = gca_frame_of(arena, start)->parity;
    } else if (wish != GCA_WISH_PINNED && bytes <= (uintptr_t)buffer->limit - (uintptr_t)start) {
        buffer->cursor += bytes;
    } else {
        start = find_place(mutator, lane, bytes, &fresh);
    }
    if (!start)
        return NULL;
    /* Outside the lock: no collection can start before this thread's next safepoint. */
    if (fresh)
        gca_arena_clear(arena, gca_frame_index(arena, start));
    *gca_header(start + GCA_WORD) = layout->type.header | length << 32 | parity;
    return start + GCA_WORD;
}

/* Inlined, so that the call is the program's. */
static inline __attribute__((always_inline)) void *
allocate(struct gca_thread *thread, const struct gca_type *type, size_t length, unsigned wish)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    const struct gca_heap *heap = mutator->heap;
    const struct gca_nonmoving_ops *nonmoving = heap->collector->nonmoving;
    struct gca_call call = GCA_THIS_CALL;

    if (length > UINT32_MAX || gca_object_bytes(type, length) > heap->arena.bytes) {
        gca_budget_note_failure(mutator->heap, scaled(length, type->element_bytes));
        return NULL;
    }
    if (!nonmoving)
        return allocate_in_lane(mutator, gca_layout_of(type), length, wish, call);
    if (heap->recorder)
        gca_record_collect_if_due(mutator);
    void *object = nonmoving->allocate(mutator, gca_layout_of(type), length, call.address);
    if (heap->recorder && object)
        gca_record_allocation(mutator, object, wish, call);
    return object;
}

void *gca_allocate_slow(struct gca_thread *thread, const struct gca_type *type, size_t length)
{
    return allocate(thread, type, length, 0);
}

void *gca_allocate_pinned(struct gca_thread *thread, const struct gca_type *type, size_t length)
{
    return allocate(thread, type, length, GCA_WISH_PINNED);
}

void *gca_allocate_in(struct gca_thread *thread, const struct gca_type *type, size_t length,
                      unsigned region)
{
    return allocate(thread, type, length, region <= GCA_REGIONS_MAX ? region : 0);
}
