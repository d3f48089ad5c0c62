/* The allocator's slow paths: a new buffer, a run of frames for a large object, a pinned object. */
#include "heap/allocate.h"

#include "advice/advisor.h"
#include "heap/bits.h"
#include "heap/buffers.h"
#include "heap/collect.h"
#include "heap/external.h"
#include "heap/trigger.h"
#include "heap/world.h"

#include <string.h>

/*
 * Regions have no copy reserve, so allocating in one keeps this many frames free instead. That is
 * enough for a last-resort collection to compact frames that are three quarters live.
 */
#define COMPACTION_FRAMES 4

/* Collects until there is room for count + spare frames, and the collector names a space. */
static struct gca_space *find_space(struct gca_mutator *mutator, unsigned context, uint32_t count,
                                    uint32_t spare)
{
    struct gca_collector *collector = mutator->heap->collector;

    while (gca_make_room(mutator, (count + spare) * GCA_FRAME)) {
        const char *reason = NULL;
        struct gca_space *space = collector->place(collector, context, count, &reason);

        if (space)
            return space;
        gca_collect_once(mutator, GCA_PARTIAL, reason);
    }
    return NULL;
}

/* Takes a frame, or a run for a large object. Returns its start, or NULL if the heap is full. */
static char *take_frames(struct gca_mutator *mutator, unsigned context, uint64_t bytes, bool pinned)
{
    struct gca_heap *heap = mutator->heap;
    uint32_t count = (uint32_t)((heap->arena.padding + bytes + GCA_FRAME - 1) / GCA_FRAME);
    bool large = bytes > GCA_SMALL_MAX;
    bool fixed = large || pinned || (context && context <= heap->collector->fixed_contexts);
    /* A frame of movable objects may also add one frame to the copy reserve. */
    uint32_t spare = large || pinned ? 0 : fixed ? COMPACTION_FRAMES : count;
    struct gca_space *space = find_space(mutator, context, count, spare);
    uint32_t first = space ? gca_arena_take(&heap->arena, count) : GCA_NO_FRAME;

    if (space && first == GCA_NO_FRAME) {
        gca_collect_once(mutator, GCA_FULL, "no addresses were left for an object");
        if ((space = find_space(mutator, context, count, spare)))
            first = gca_arena_take(&heap->arena, count);
    }
    if (first == GCA_NO_FRAME) {
        gca_advisor_note_failure(heap->budget.advisor, bytes);
        return NULL;
    }
    heap->highest_context = (unsigned)max_u64(heap->highest_context, context);
    heap->arena.frames[first].run = large ? count : 0;
    heap->arena.frames[first].fixed = fixed;
    gca_space_claim(&heap->arena, space, first);
    gca_space_list(&heap->arena, first);
    return gca_frame_start(&heap->arena, first) + heap->arena.padding;
}

/* Alternates: partial collections expose missed barriers, and full ones missed roots. */
void gca_stress_if_asked(struct gca_mutator *mutator)
{
    struct gca_heap *heap = mutator->heap;

    if (heap->debug.stress && ++heap->stress_allocations % heap->debug.stress == 0)
        gca_collect_once(mutator,
                         heap->stress_allocations / heap->debug.stress % 2 ? GCA_PARTIAL : GCA_FULL,
                         "the stress option is on");
}

/*
 * Takes bytes from a buffer, or returns NULL. Under `stress` the limit stays at the cursor, so that
 * every allocation takes the slow path.
 */
static char *bump(const struct gca_heap *heap, struct gca_buffer *buffer, uint64_t bytes)
{
    char *start = buffer->cursor;

    if (!start || bytes > gca_room_after(start))
        return NULL;
    buffer->cursor += bytes;
    buffer->limit = heap->debug.stress ? buffer->cursor : start + gca_room_after(start);
    return start;
}

/* Most stores initialise an object in the newest frame. This spares them the order table. */
static void note_fresh_frame(struct gca_mutator *mutator, const char *start)
{
    struct gca_thread *thread = &mutator->thread;

    _Static_assert(GCA_FRAME == 32768, "gca_store has this size compiled in");
    if (thread->source_order[((uintptr_t)start - thread->base) >> thread->shift] == GCA_ORDER_FIRST)
        thread->fresh = (uintptr_t)start / GCA_FRAME * GCA_FRAME;
}

/* Returns the address for the object's header, or NULL. The caller may have to zero the frames. */
static char *find_address(struct gca_mutator *mutator, unsigned context, uint64_t bytes,
                          bool *needs_clearing)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_open_buffer *open = &mutator->buffers[context];
    bool large = bytes > GCA_SMALL_MAX;
    AT_SAFEPOINT(mutator);

    gca_stress_if_asked(mutator);
    char *start = large ? NULL : bump(heap, &open->buffer, bytes);
    if (start)
        return start;
    if (!large) {
        gca_buffer_close(mutator, context);
        heap->remembered_slots += mutator->remembered_slots;
        mutator->remembered_slots = 0;
        start = heap->contexts[context].leftover;
        heap->contexts[context].leftover = NULL;
    }
    if (!start || bytes > gca_room_after(start)) {
        if (!(start = take_frames(mutator, context, bytes, false)))
            return NULL;
        *needs_clearing = true;
    }
    if (large) {
        gca_count_new_objects(heap, start, bytes);
        return start;
    }
    open->buffer.cursor = open->start = start;
    note_fresh_frame(mutator, start);
    return bump(heap, &open->buffer, bytes);
}

/* The frame has survived a collection, which may have poisoned its free space. */
static void add_to_map(struct gca_arena *arena, char *start, uint64_t bytes)
{
    uint32_t word = (uint32_t)((uintptr_t)start % GCA_FRAME / GCA_WORD);

    memset(start, 0, bytes);
    set_bits(gca_frame_map(arena, gca_frame_index(arena, start)), word,
             word + (uint32_t)(bytes / GCA_WORD));
    gca_frame_of(arena, start)->live_bytes += (uint16_t)bytes;
}

/* Small pinned objects share frames, which go on being filled across collections. */
static char *find_pinned_address(struct gca_mutator *mutator, unsigned context, uint64_t bytes)
{
    struct gca_heap *heap = mutator->heap;
    AT_SAFEPOINT(mutator);

    gca_stress_if_asked(mutator);
    char *start = heap->contexts[context].pinned_cursor;
    if (!start || bytes > gca_room_after(start)) {
        if (!(start = take_frames(mutator, context, bytes, true)))
            return NULL;
        gca_arena_clear(&heap->arena, gca_frame_index(&heap->arena, start));
    }
    if (gca_frame_of(&heap->arena, start)->mapped)
        add_to_map(&heap->arena, start, bytes);
    heap->contexts[context].pinned_cursor = start + bytes;
    gca_count_new_objects(heap, start, bytes);
    return start;
}

static void *allocate_in_context(struct gca_mutator *mutator, const struct gca_layout *layout,
                                 size_t length, unsigned placement, struct gca_call call)
{
    struct gca_collector *collector = mutator->heap->collector;
    struct gca_arena *arena = &mutator->heap->arena;
    unsigned context =
        collector->choose_context && placement != GCA_PLACEMENT_PINNED
            ? collector->choose_context(mutator, layout, gca_object_bytes(&layout->type, length),
                                        placement, call)
            : layout->context;
    struct gca_buffer *buffer = &mutator->buffers[context].buffer;
    uint64_t bytes = gca_object_bytes(&layout->type, length);
    char *start = buffer->cursor;
    bool needs_clearing = false;

    if (placement == GCA_PLACEMENT_PINNED && bytes <= GCA_SMALL_MAX) {
        start = find_pinned_address(mutator, context, bytes);
    } else if (placement != GCA_PLACEMENT_PINNED &&
               bytes <= (uintptr_t)buffer->limit - (uintptr_t)start) {
        buffer->cursor += bytes;
    } else {
        start = find_address(mutator, context, bytes, &needs_clearing);
    }
    if (!start)
        return NULL;
    /* This needs no lock, since no collection can start before this thread's next safepoint. */
    if (needs_clearing)
        gca_arena_clear(arena, gca_frame_index(arena, start));
    *gca_header(start + GCA_WORD) = layout->type.header | length << 32;
    return start + GCA_WORD;
}

/* Always inlined, so that GCA_THIS_CALL is the program's call of the public function. */
static inline __attribute__((always_inline)) void *
allocate(struct gca_thread *thread, const struct gca_type *type, size_t length, unsigned placement)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    const struct gca_heap *heap = mutator->heap;
    const struct gca_nonmoving_ops *nonmoving = heap->collector->nonmoving;
    struct gca_call call = GCA_THIS_CALL;

    if (length > UINT32_MAX || gca_object_bytes(type, length) > heap->arena.bytes) {
        gca_advisor_note_failure(heap->budget.advisor, sat_scale(length, type->element_bytes));
        return NULL;
    }
    gca_collect_if_external_is_due(mutator);
    if (!nonmoving)
        return allocate_in_context(mutator, gca_layout_of(type), length, placement, call);
    if (heap->observer)
        heap->observer->will_allocate(mutator);
    void *object = nonmoving->allocate(mutator, gca_layout_of(type), length, call.address);
    if (heap->observer && object)
        heap->observer->allocated(mutator, object, placement, call);
    return object;
}

void *gca_allocate_slow(struct gca_thread *thread, const struct gca_type *type, size_t length)
{
    return allocate(thread, type, length, 0);
}

void *gca_allocate_unbuffered(struct gca_thread *thread, const struct gca_type *type, size_t length)
    __attribute__((alias("gca_allocate_slow")));

void *gca_allocate_pinned(struct gca_thread *thread, const struct gca_type *type, size_t length)
{
    return allocate(thread, type, length, GCA_PLACEMENT_PINNED);
}

void *gca_allocate_in(struct gca_thread *thread, const struct gca_type *type, size_t length,
                      unsigned region)
{
    return allocate(thread, type, length, region <= GCA_REGIONS_MAX ? region : 0);
}
