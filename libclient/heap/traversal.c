/* A depth-first search over listed fields and tracers, with a stack that grows. */
#include "heap/traversal.h"

#include "heap/fields.h"
#include "system/error.h"

#include <errno.h>
#include <stdlib.h>

#define STACK_MIN 64

struct scan {
    struct gca_visitor visitor; /* first, so that the pointers convert */
    struct gca_traversal *traversal;
    struct gca_edge edge;
};

/* A non-moving collector allows interior pointers, and can find the start of their objects. */
char *gca_referent_of(const struct gca_heap *heap, char *pointer)
{
    const struct gca_nonmoving_ops *nonmoving = gca_nonmoving_ops_of(heap);

    if (!gca_frame_of(&heap->arena, pointer)->space)
        return NULL;
    return nonmoving ? nonmoving->object_at(heap->collector, pointer) : pointer;
}

static int push(struct gca_traversal *traversal, char *object)
{
    if (traversal->depth == traversal->capacity) {
        size_t capacity = max_u64(2 * traversal->capacity, STACK_MIN);
        char **stack = reallocarray(traversal->stack, capacity, sizeof(*stack));

        if (!stack)
            return gca_fail(-ENOMEM, "out of memory");
        traversal->stack = stack;
        traversal->capacity = capacity;
    }
    traversal->stack[traversal->depth++] = object;
    return 0;
}

void gca_traversal_reach(struct gca_traversal *traversal, char *object)
{
    if (traversal->error)
        return;
    int added = gca_object_set_add(&traversal->reached, object);
    traversal->error = added > 0 ? push(traversal, object) : added;
}

static char *follow_pointer(struct gca_visitor *visitor, char *pointer)
{
    struct scan *scan = (void *)visitor;

    scan->edge.target = pointer;
    if (!scan->traversal->error)
        scan->traversal->follow(scan->traversal, &scan->edge);
    scan->edge.number++;
    return pointer;
}

static void follow_field(void *data, const struct gca_field *field, gca_slot *slot)
{
    struct scan *scan = data;

    scan->edge.field = field;
    scan->edge.slot = slot;
    follow_pointer(&scan->visitor, gca_field_target(&scan->traversal->heap->tagging, field, *slot));
}

int gca_traversal_finish(struct gca_traversal *traversal)
{
    while (traversal->depth && !traversal->error) {
        char *object = traversal->stack[--traversal->depth];
        const struct gca_layout *layout =
            gca_layout_in(traversal->heap->types.layouts, *gca_header(object));
        struct scan scan = {{follow_pointer}, traversal, {object}};

        if (layout->tracer)
            layout->tracer(&scan.visitor, object);
        else
            gca_visit_fields(layout, object, object, UNLIMITED, follow_field, &scan);
    }
    free(traversal->stack);
    return traversal->error;
}
