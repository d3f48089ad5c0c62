/* Defines types in a heap, and ties each to an allocation buffer. */
#include "heap/types.h"

#include "protocol/messages.h"

void gca_type_adopt(struct gca_heap *heap, struct gca_layout *layout)
{
    if (heap->collector->adopt_type)
        heap->collector->adopt_type(heap->collector, layout);
    if (heap->observer)
        layout->type.buffer_offset = offsetof(struct gca_mutator, empty_buffer);
    else if (!layout->type.buffer_offset)
        layout->type.buffer_offset = offsetof(struct gca_mutator, buffers) +
                                     layout->context * sizeof(struct gca_open_buffer);
}

int gca_define_type(struct gca_heap *heap, const struct gca_type_description *given,
                    const struct gca_type **type)
{
    struct gca_type_description description;

    gca_copy_sized(&description, sizeof(description), given, given->size);
    LOCKED(heap);
    int error = gca_types_add(&heap->types, &description);
    if (error)
        return error;
    struct gca_layout *layout = &heap->types.layouts[heap->types.count - 1];
    gca_type_adopt(heap, layout);
    *type = &layout->type;
    return 0;
}

const struct gca_type *gca_type_of(const struct gca_heap *heap, const void *object)
{
    /* Atomic, because another thread may be hashing the object. */
    uint64_t header = __atomic_load_n((const uint64_t *)object - 1, __ATOMIC_RELAXED);

    return &gca_layout_in(heap->types.layouts, header)->type;
}
