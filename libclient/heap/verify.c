/* Walks all reachable objects, changing nothing, and reports the first pointer that is wrong. */
#include "heap/verify.h"

#include "heap/fields.h"
#include "heap/frame_walk.h"
#include "heap/roots.h"
#include "heap/traversal.h"
#include "heap/world.h"
#include "system/error.h"
#include "system/text.h"

#include <errno.h>
#include <stdio.h>

#define NAME_BYTES 64 /* of a type's or field's name, in a message */

#define MISSED_ROOT "a pointer was kept across a safepoint without a handle or a root"

struct verifier {
    struct gca_traversal traversal; /* first, so that the pointers convert */
    /* The objects of each frame that a pointer has led to, if the heap lays out the frames. */
    struct gca_object_set starts;
};

struct name {
    char text[NAME_BYTES];
};

static struct name printable(const char *text)
{
    struct name name;

    gca_text_clean(name.text, sizeof(name.text), text, SIZE_MAX);
    return name;
}

static struct name type_name(const struct gca_heap *heap, char *object)
{
    return printable(gca_layout_in(heap->types.layouts, *gca_header(object))->name);
}

static bool has_valid_header(const struct gca_heap *heap, char *object)
{
    const struct gca_frame *frame = gca_frame_of(&heap->arena, object);
    uint64_t end = frame->run                   ? frame->run * GCA_FRAME
                   : gca_nonmoving_ops_of(heap) ? GCA_FRAME
                                                : GCA_FRAME_ROOM;

    return gca_header_is_valid(&heap->types, *gca_header(object),
                               end - (uintptr_t)gca_header(object) % GCA_FRAME);
}

/* Walks a frame's objects, validating each header. */
static int find_starts(struct verifier *verifier, uint32_t frame)
{
    const struct gca_heap *heap = verifier->traversal.heap;

    for (char *previous = NULL, *object; (object = gca_frame_next_object(heap, frame, previous));
         previous = object) {
        if (!has_valid_header(heap, object))
            return gca_fail(
                -EFAULT, "the header of the object at %p is damaged; before it lies %s%s", object,
                previous ? "a " : "nothing", previous ? type_name(heap, previous).text : "");
        if (gca_object_set_add(&verifier->starts, object) < 0)
            return -ENOMEM;
    }
    return 0;
}

/* Returns what is wrong with a pointer; or NULL, and then its object is reached. */
static const char *follow(struct verifier *verifier, char *value)
{
    struct gca_traversal *traversal = &verifier->traversal;
    const struct gca_heap *heap = traversal->heap;

    if ((uintptr_t)value == GCA_POISON_WORD)
        return "was read from a freed object: " MISSED_ROOT;
    /* With a tag in its low bits, the word may be meant as an immediate. */
    if ((uintptr_t)value % GCA_WORD == 0 && gca_tagged_target(heap, value))
        return "is a tagged pointer in place of a plain one: GCA_TAGGED is missing, or a tracer "
               "left the tag on";
    if (!gca_arena_holds(&heap->arena, value))
        return NULL;
    if (!(value = gca_referent_of(heap, value)))
        return "points to a freed object: " MISSED_ROOT;

    uint32_t frame = gca_frame_index(&heap->arena, value);
    if (!gca_nonmoving_ops_of(heap)) {
        if (!gca_object_set_has_any_in(&verifier->starts, frame))
            traversal->error = find_starts(verifier, frame);
        if (!traversal->error && !gca_object_set_has(&verifier->starts, value))
            return "points to no object's start: it is an interior pointer, or " MISSED_ROOT;
    } else if (!has_valid_header(heap, value)) {
        traversal->error = gca_fail(-EFAULT, "the header of the object at %p is damaged", value);
    }
    gca_traversal_reach(traversal, value);
    return NULL;
}

static const char *check_store(const struct gca_heap *heap, const struct gca_edge *edge)
{
    struct gca_collector *collector = heap->collector;

    if (!gca_arena_holds(&heap->arena, edge->target))
        return NULL;
    if (collector->knows_pointer &&
        !collector->knows_pointer(collector, edge->object, edge->field, edge->slot, edge->target))
        return edge->field ? "was stored without gca_store, so the write barrier missed it"
                           : "was written without gca_will_write, so the write barrier missed it";

    uint64_t header = *gca_header(gca_referent_of(heap, edge->target));
    if (edge->field && !gca_field_admits(edge->field, gca_layout_in(heap->types.layouts, header)))
        return "points to a type that the field does not declare";
    return NULL;
}

static int report_edge(const struct gca_heap *heap, const struct gca_edge *edge, const char *fault)
{
    const struct gca_layout *layout = gca_layout_in(heap->types.layouts, *gca_header(edge->object));
    const struct gca_field *field = edge->field;
    char element[48] = "";

    if (!field)
        return gca_fail(
            -EFAULT, "pointer %zu that the tracer of the %s at %p visits is %p, which %s",
            edge->number, printable(layout->name).text, edge->object, edge->target, fault);
    if (edge->number >= layout->field_count)
        snprintf(element, sizeof(element), " in element %zu",
                 (edge->number - layout->field_count) / layout->element_field_count);
    return gca_fail(-EFAULT, "field '%s' (offset %zu)%s of the %s at %p holds %p, which %s",
                    printable(field->name ? field->name : "").text, field->offset, element,
                    printable(layout->name).text, edge->object, *edge->slot, fault);
}

static void check_edge(struct gca_traversal *traversal, const struct gca_edge *edge)
{
    const char *fault = follow((struct verifier *)(void *)traversal, edge->target);

    if (fault || (!traversal->error && (fault = check_store(traversal->heap, edge))))
        traversal->error = report_edge(traversal->heap, edge, fault);
}

static void check_roots(void *data, enum gca_root_kind kind, gca_slot *slots, size_t count)
{
    static const char *const words[] = {
        [GCA_ROOT_HANDLE] = "handle",
        [GCA_ROOT_GLOBAL] = "root",
        [GCA_ROOT_PIN] = "pin",
        [GCA_ROOT_FINALIZER] = "finalizer",
    };
    struct verifier *verifier = data;
    const struct gca_root_origin *given = verifier->traversal.heap->root_origin;
    struct gca_root_origin origin = given ? *given : (struct gca_root_origin){slots, 0, count};

    for (size_t i = 0; i < count && !verifier->traversal.error; i++) {
        const char *fault = follow(verifier, slots[i]);

        if (fault && origin.count)
            verifier->traversal.error =
                gca_fail(-EFAULT, "%s %zu of the %zu at %p holds %p, which %s", words[kind],
                         origin.first + i, origin.count, origin.address, slots[i], fault);
        else if (fault)
            verifier->traversal.error =
                gca_fail(-EFAULT, "root %zu that the tracer of %p visits is %p, which %s",
                         origin.first, origin.address, slots[i], fault);
    }
}

int gca_verify_stopped(struct gca_heap *heap)
{
    struct verifier verifier = {{heap, check_edge, {&heap->arena}}, {&heap->arena}};

    gca_visit_roots(heap, check_roots, &verifier);
    int error = gca_traversal_finish(&verifier.traversal);
    gca_object_set_close(&verifier.traversal.reached);
    gca_object_set_close(&verifier.starts);
    return error;
}

int gca_verify(struct gca_thread *thread)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    AT_SAFEPOINT(mutator);

    gca_world_stop(mutator);
    return gca_verify_stopped(mutator->heap);
}

void gca_verify_write(struct gca_heap *heap, char *object, const char *start, size_t bytes)
{
    if (!gca_arena_holds(&heap->arena, object) ||
        !gca_header_is_valid(&heap->types, *gca_header(object), UNLIMITED))
        gca_heap_abort("gca_will_write was given no object's start: it is an interior pointer, "
                       "or " MISSED_ROOT);

    const struct gca_layout *layout = gca_layout_in(heap->types.layouts, *gca_header(object));
    uint64_t size = gca_object_bytes(&layout->type, gca_length_of(object)) - GCA_WORD;
    uint64_t offset = (uintptr_t)start - (uintptr_t)object;
    if (layout->tracer || !bytes || (offset <= size && bytes <= size - offset))
        return;
    gca_fail(-EFAULT, "gca_will_write was given %zu bytes at %p, which are not within the %s at %p",
             bytes, start, printable(layout->name).text, object);
    gca_heap_abort(gca_error());
}

void gca_verify_store(struct gca_heap *heap, char *object, gca_slot *slot, char *value)
{
    const struct gca_layout *layouts = heap->types.layouts;

    if (!gca_header_is_valid(&heap->types, *gca_header(object), UNLIMITED))
        gca_heap_abort("gca_store was given a freed object: " MISSED_ROOT);

    const struct gca_layout *source = gca_layout_in(layouts, *gca_header(object));
    value = gca_slot_target(&heap->tagging, source, object, slot, value);
    if (source->tracer || !gca_arena_holds(&heap->arena, value) ||
        !gca_header_is_valid(&heap->types, *gca_header(value), UNLIMITED))
        return;
    const struct gca_layout *target = gca_layout_in(layouts, *gca_header(value));
    size_t offset = (size_t)((char *)slot - object);
    const struct gca_field *field = gca_field_at(source, gca_length_of(object), offset);
    if (field && gca_field_admits(field, target))
        return;
    gca_fail(-EFAULT,
             "gca_store puts a %s in field '%s' (offset %zu) of the %s at %p, which declares %s",
             printable(target->name).text, printable(field && field->name ? field->name : "").text,
             offset, printable(source->name).text, object,
             field ? printable(field->targets).text : "no pointer there");
    gca_heap_abort(gca_error());
}
