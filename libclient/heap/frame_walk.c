/* Walks a frame by its objects' sizes, and by its map if it has one. */
#include "heap/frame_walk.h"

#include "heap/bits.h"

static uint64_t size_of(const struct gca_heap *heap, char *object)
{
    return gca_size_of(heap->types.layouts, *gca_header(object));
}

char *gca_frame_next_object(const struct gca_heap *heap, uint32_t index, char *previous)
{
    const struct gca_arena *arena = &heap->arena;
    const struct gca_frame *frame = &arena->frames[index];
    char *start = gca_frame_start(arena, index);

    if (frame->inner || (frame->run && previous))
        return NULL;
    uint64_t offset = previous ? (uint64_t)(previous - start) - GCA_WORD + size_of(heap, previous)
                               : arena->padding;
    if (frame->mapped)
        offset = GCA_WORD * find_bit(gca_frame_map(arena, index), true,
                                     (uint32_t)(offset / GCA_WORD), GCA_FRAME_WORDS);
    char *object = start + offset + GCA_WORD;
    return offset < GCA_FRAME_ROOM && *gca_header(object) ? object : NULL;
}

char *gca_object_containing(const struct gca_heap *heap, const void *address)
{
    const struct gca_arena *arena = &heap->arena;
    uint32_t index = gca_frame_index(arena, address);

    if (gca_offset_of(arena, address) >= arena->frontier * GCA_FRAME || !arena->frames[index].space)
        return NULL;
    while (arena->frames[index].inner)
        index--;
    for (char *object = NULL; (object = gca_frame_next_object(heap, index, object)) &&
                              object - GCA_WORD <= (const char *)address;)
        if ((const char *)address < object - GCA_WORD + size_of(heap, object))
            return object;
    return NULL;
}
