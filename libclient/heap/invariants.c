/* States the invariants that hold before and after every collection. */
#include "heap/invariants.h"

#include "heap/finalizers.h"
#include "system/check.h"

/* Every frame in use is listed in exactly one space, and the spaces hold all objects. */
static void check_spaces(const struct gca_heap *heap)
{
    const struct gca_arena *arena = &heap->arena;
    uint64_t listed_frames = 0, object_bytes = 0;

    for (uint32_t index = arena->first_usable; index < arena->frontier; index++) {
        const struct gca_space *space = arena->frames[index].space;

        if (!space || space->first != index)
            continue;
        gca_space_check(arena, space);
        listed_frames += space->frames;
        object_bytes += space->object_bytes;
    }
    GCA_CHECK(listed_frames == arena->used);
    GCA_CHECK(object_bytes == heap->statistics.object_bytes);
}

static bool is_null_or_in_use(const struct gca_arena *arena, const char *cursor)
{
    return !cursor || (gca_arena_holds(arena, cursor) && gca_frame_of(arena, cursor)->space);
}

static void check_contexts(const struct gca_heap *heap)
{
    const struct gca_mutator *mutator;

    GCA_CHECK(heap->highest_context < GCA_ALLOCATION_CONTEXTS);
    for (unsigned context = 0; context <= heap->highest_context; context++) {
        GCA_CHECK(is_null_or_in_use(&heap->arena, heap->contexts[context].pinned_cursor));
        GCA_CHECK(is_null_or_in_use(&heap->arena, heap->contexts[context].leftover));
        GCA_LIST_FOR_EACH(mutator, &heap->world.mutators, link)
            GCA_CHECK(!mutator->buffers[context].start);
    }
}

void gca_heap_check(const struct gca_heap *heap)
{
    gca_arena_check(&heap->arena);
    if (!gca_nonmoving_ops_of(heap)) {
        check_spaces(heap);
        check_contexts(heap);
    }
    GCA_CHECK(heap->budget.size_bytes <= heap->budget.cap_bytes);
    GCA_CHECK(heap->budget.cap_bytes <= heap->arena.bytes);
    gca_finalizers_check(heap);
    if (heap->collector->check)
        heap->collector->check(heap->collector);
}
