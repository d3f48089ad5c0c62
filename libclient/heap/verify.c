/* Walks all reachable objects, changing nothing, and reports the first pointer that is wrong. */
#include "heap/verify.h"

#include "heap/fields.h"
#include "heap/roots.h"
#include "heap/world.h"
#include "system/error.h"
#include "system/text.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#define FRAME_MAP_WORDS (GCA_FRAME / GCA_WORD / 64)
#define NAME_BYTES 64 /* of a type's or field's name, in a message */

#define MISSED_ROOT "a pointer was kept across a safepoint without a handle or a root"

/* A bit for each word of a frame: whether an object starts there, and whether it was reached. */
struct frame_maps {
    uint64_t starts[FRAME_MAP_WORDS], seen[FRAME_MAP_WORDS];
};

struct verifier {
    struct gca_heap *heap;
    struct frame_maps **maps; /* by frame; each is made when a pointer first leads there */
    char **stack;
    size_t depth, capacity;
    int error;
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

static const struct gca_layout *layout_of(const struct verifier *verifier, char *object)
{
    return gca_layout_in(verifier->heap->types.layouts, *gca_header(object));
}

static uint64_t *word_for(uint64_t *map, const char *object, uint64_t *bit)
{
    uintptr_t word = (uintptr_t)object % GCA_FRAME / GCA_WORD;

    *bit = UINT64_C(1) << word % 64;
    return &map[word / 64];
}

/* Walks a frame's objects, validating each header. */
static void find_starts(struct verifier *verifier, uint32_t index, struct frame_maps *maps)
{
    const struct gca_heap *heap = verifier->heap;
    const struct gca_frame *frame = &heap->arena.frames[index];
    char *start = gca_frame_start(&heap->arena, index), *previous = NULL;
    uint64_t room = frame->run ? frame->run * GCA_FRAME : GCA_FRAME_ROOM, bit;

    for (char *object = start + GCA_WORD; *gca_header(object) && !(previous && frame->run);) {
        uint64_t header = *gca_header(object);
        const struct gca_type *type = &layout_of(verifier, object)->type;
        uint64_t bytes = gca_object_bytes(type, header >> 32);

        if (!gca_header_is_valid(&heap->types, header, room)) {
            verifier->error =
                gca_fail(-EFAULT, "the header of the object at %p is damaged; before it lies %s%s",
                         object, previous ? "a " : "nothing",
                         previous ? printable(layout_of(verifier, previous)->name).text : "");
            return;
        }
        *word_for(maps->starts, object, &bit) |= bit;
        previous = object;
        if (frame->run)
            return;
        object += bytes;
        room -= bytes;
    }
}

static void push(struct verifier *verifier, char *object)
{
    if (verifier->depth == verifier->capacity) {
        size_t capacity = 2 * verifier->capacity + 64;
        char **stack = reallocarray(verifier->stack, capacity, sizeof(*stack));

        if (!stack) {
            verifier->error = gca_fail(-ENOMEM, "out of memory");
            return;
        }
        verifier->stack = stack;
        verifier->capacity = capacity;
    }
    verifier->stack[verifier->depth++] = object;
}

/* A non-moving collector allows interior pointers, and can find the start of their objects. */
static char *start_of(const struct verifier *verifier, char *value)
{
    const struct gca_nonmoving_ops *nonmoving = gca_nonmoving_ops_of(verifier->heap);

    return nonmoving ? nonmoving->object_at(verifier->heap->collector, value) : value;
}

static void note_start(struct verifier *verifier, char *object, struct frame_maps *maps)
{
    const struct gca_heap *heap = verifier->heap;
    uint64_t bit;

    if (gca_header_is_valid(&heap->types, *gca_header(object),
                            gca_frame_span(gca_frame_of(&heap->arena, object)) * GCA_FRAME))
        *word_for(maps->starts, object, &bit) |= bit;
    else
        verifier->error = gca_fail(-EFAULT, "the header of the object at %p is damaged", object);
}

/* Returns what is wrong with a pointer; or NULL, and then pushes its object if that is new. */
static const char *follow(struct verifier *verifier, char *value)
{
    const struct gca_arena *arena = &verifier->heap->arena;
    uint64_t bit;

    if ((uintptr_t)value == GCA_POISON_WORD)
        return "was read from a freed object: " MISSED_ROOT;
    if (!gca_arena_holds(arena, value))
        return NULL;
    if (!gca_frame_of(arena, value)->space || !(value = start_of(verifier, value)))
        return "points to a freed object: " MISSED_ROOT;

    uint32_t index = gca_frame_index(arena, value);
    struct frame_maps **maps = &verifier->maps[index];
    if (!*maps && !(*maps = calloc(1, sizeof(**maps)))) {
        verifier->error = gca_fail(-ENOMEM, "out of memory");
        return NULL;
    }
    if (gca_nonmoving_ops_of(verifier->heap))
        note_start(verifier, value, *maps);
    else if (!(*maps)->starts[0] && !arena->frames[index].inner)
        find_starts(verifier, index, *maps);
    if (verifier->error)
        return NULL;
    if (!(*word_for((*maps)->starts, value, &bit) & bit))
        return "points to no object's start: it is an interior pointer, or " MISSED_ROOT;

    uint64_t *seen = word_for((*maps)->seen, value, &bit);
    if (!(*seen & bit))
        push(verifier, value);
    *seen |= bit;
    return NULL;
}

static bool barrier_saw(const struct gca_heap *heap, char *object, const struct gca_field *field,
                        gca_slot *slot, char *target)
{
    return !heap->collector->knows_pointer ||
           heap->collector->knows_pointer(heap->collector, object, field, slot, target);
}

static const char *check_store(const struct verifier *verifier, char *object, gca_slot *slot,
                               const struct gca_field *field, char *target)
{
    const struct gca_heap *heap = verifier->heap;

    if (verifier->error || !gca_arena_holds(&heap->arena, target))
        return NULL;
    if (!barrier_saw(heap, object, field, slot, target))
        return field ? "was stored without gca_store, so the write barrier missed it"
                     : "was written without gca_will_write, so the write barrier missed it";
    if (field && !gca_field_admits(field, layout_of(verifier, start_of(verifier, target))))
        return "points to a type that the field does not declare";
    return NULL;
}

/* `part` is the object, with `element` UNLIMITED, or the start of that element. */
static void check_field(struct verifier *verifier, char *object, char *part,
                        const struct gca_field *field, uint64_t element)
{
    gca_slot *slot = gca_slot_at(part, field->offset);
    char *target = gca_field_target(&verifier->heap->tagging, field, *slot);
    const char *fault = verifier->error ? NULL : follow(verifier, target);
    char index[48] = "";

    if (!fault && !(fault = check_store(verifier, object, slot, field, target)))
        return;
    if (element != UNLIMITED)
        snprintf(index, sizeof(index), " in element %llu", (unsigned long long)element);
    verifier->error =
        gca_fail(-EFAULT, "field '%s' (offset %zu)%s of the %s at %p holds %p, which %s",
                 printable(field->name ? field->name : "").text, field->offset, index,
                 printable(layout_of(verifier, object)->name).text, object, *slot, fault);
}

struct traced_check {
    struct gca_visitor visitor; /* first, so that the pointers convert */
    struct verifier *verifier;
    char *object;
    size_t visits;
};

static char *check_traced_pointer(struct gca_visitor *visitor, char *pointer)
{
    struct traced_check *check = (void *)visitor;
    struct verifier *verifier = check->verifier;
    const char *fault = verifier->error ? NULL : follow(verifier, pointer);

    if (fault || (fault = check_store(verifier, check->object, NULL, NULL, pointer)))
        verifier->error =
            gca_fail(-EFAULT, "pointer %zu that the tracer of the %s at %p visits is %p, which %s",
                     check->visits, printable(layout_of(verifier, check->object)->name).text,
                     check->object, pointer, fault);
    check->visits++;
    return pointer;
}

static void check_object(struct verifier *verifier, char *object)
{
    const struct gca_layout *layout = layout_of(verifier, object);
    uint64_t length = layout->element_field_count ? gca_length_of(object) : 0;

    if (layout->tracer)
        layout->tracer(&(struct traced_check){{check_traced_pointer}, verifier, object}.visitor,
                       object);
    for (size_t i = 0; i < layout->field_count; i++)
        check_field(verifier, object, object, &layout->fields[i], UNLIMITED);
    for (uint64_t element = 0; element < length; element++)
        for (size_t i = 0; i < layout->element_field_count; i++)
            check_field(verifier, object,
                        gca_elements(object, layout) + element * layout->type.element_bytes,
                        &layout->fields[layout->field_count + i], element);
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
    const struct gca_root_origin *given = verifier->heap->root_origin;
    struct gca_root_origin origin = given ? *given : (struct gca_root_origin){slots, 0, count};

    for (size_t i = 0; i < count && !verifier->error; i++) {
        const char *fault = follow(verifier, slots[i]);

        if (fault && origin.count)
            verifier->error =
                gca_fail(-EFAULT, "%s %zu of the %zu at %p holds %p, which %s", words[kind],
                         origin.first + i, origin.count, origin.address, slots[i], fault);
        else if (fault)
            verifier->error =
                gca_fail(-EFAULT, "root %zu that the tracer of %p visits is %p, which %s",
                         origin.first, origin.address, slots[i], fault);
    }
}

int gca_verify_stopped(struct gca_heap *heap)
{
    uint32_t frames = heap->arena.frontier;
    struct verifier verifier = {heap, calloc(frames + 1, sizeof(struct frame_maps *))};

    if (!verifier.maps)
        return gca_fail(-ENOMEM, "out of memory");
    gca_visit_roots(heap, check_roots, &verifier);
    while (verifier.depth && !verifier.error)
        check_object(&verifier, verifier.stack[--verifier.depth]);
    for (uint32_t i = 0; i < frames; i++)
        free(verifier.maps[i]);
    free(verifier.maps);
    free(verifier.stack);
    return verifier.error;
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

    if (!gca_arena_holds(&heap->arena, value) ||
        !gca_header_is_valid(&heap->types, *gca_header(value), UNLIMITED))
        return;
    if (!gca_header_is_valid(&heap->types, *gca_header(object), UNLIMITED))
        gca_heap_abort("gca_store was given a freed object: " MISSED_ROOT);

    const struct gca_layout *source = gca_layout_in(layouts, *gca_header(object));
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
