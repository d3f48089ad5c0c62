/*
 * The random mutator and its shadow graph. Objects are numbered from 1. In the shadow, an edge is
 * twice an object's number, or an odd immediate, or 0 for NULL.
 */
#include "shadow.h"

#include "collectors/marksweep/blocks.h"

#include <stdlib.h>
#include <string.h>

#define ROOTS 48
#define PINS 6
#define WIDE_WORDS 70

enum kind {
    NODE,
    WIDE,
    VECTOR,
    RECORDS,
    BYTES,
    EMPTY,
    EPHEMERON,
    KINDS
};

/* Where a kind's pointers are, in words. Every other word holds a pattern. */
static const struct {
    size_t fixed, element, first, stride;
} shapes[] = {
    [NODE] = {4, 0, 1, 1},    [WIDE] = {WIDE_WORDS, 0, 3, 33}, [VECTOR] = {1, 1, 1, 1},
    [RECORDS] = {2, 2, 1, 2}, [BYTES] = {1, 1, SIZE_MAX, 1},   [EMPTY] = {0, 0, SIZE_MAX, 1},
};

/* The shadow of one object. */
struct model {
    enum kind kind;
    size_t words, edge_count;
    uint64_t *edges;
    void *address; /* as of the check numbered `seen` */
    unsigned seen;
    unsigned finalizers; /* yet to run */
    struct shadow *shadow;
};

struct shadow {
    struct gca_heap *heap;
    struct gca_thread *thread;
    const struct gca_type *types[EPHEMERON];
    uint64_t random;
    struct model **models;
    size_t count, capacity;
    void *roots[ROOTS], *pins[PINS];
    uint64_t root_edges[ROOTS], pin_edges[PINS];
    struct model **queue; /* of the objects that the current check has reached */
    size_t queued;
    unsigned checks;
    uint64_t failed_allocations;
    bool finalizing, in_cells;
    struct gca_classes classes;
    const char *fault;
};

/* A pointer field's value, and the same as an edge of the shadow. */
struct reference {
    void *value;
    uint64_t edge;
};

static void *or_abort(void *memory)
{
    if (!memory)
        abort();
    return memory;
}

static bool expect(struct shadow *shadow, bool condition, const char *fault)
{
    if (!condition && !shadow->fault)
        shadow->fault = fault;
    return condition;
}

static uint64_t random_under(struct shadow *shadow, uint64_t bound)
{
    shadow->random = shadow->random * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (shadow->random >> 24) % bound;
}

static struct model *model_of(const struct shadow *shadow, uint64_t edge)
{
    return edge && edge % 2 == 0 ? shadow->models[edge / 2] : NULL;
}

static bool holds_pointer(enum kind kind, size_t word)
{
    return word >= shapes[kind].first && (word - shapes[kind].first) % shapes[kind].stride == 0;
}

static void **field_of(void *object, enum kind kind, size_t edge)
{
    return (void **)object + shapes[kind].first + edge * shapes[kind].stride;
}

/* Looks like a pointer into the heap, so a collector that took it for one would change it. */
static uint64_t pattern(const struct model *model, size_t word)
{
    return (model->shadow->thread->base + ((uintptr_t)model + word * 8) % (256 * KIB)) &
           ~UINT64_C(7);
}

static bool pattern_is_whole(const struct model *model, const uint64_t *object)
{
    for (size_t word = 0; word < model->words; word++)
        if (!holds_pointer(model->kind, word) && object[word] != pattern(model, word))
            return false;
    return true;
}

struct shadow *shadow_new(struct gca_heap *heap, struct gca_thread *thread, uint64_t seed)
{
    struct shadow *shadow = or_abort(calloc(1, sizeof(*shadow)));

    *shadow = (struct shadow){heap, thread, .random = seed, .count = 1};
    shadow->in_cells = strstr("sticky boundary", gca_heap_collector(heap));
    gca_classes_init(&shadow->classes, 0);
    for (enum kind kind = 0; kind < EPHEMERON; kind++) {
        struct gca_field fields[WIDE_WORDS], element_field = {(shapes[kind].element - 1) * 8};
        struct gca_type_description description = {sizeof(description),
                                                   "shadowed",
                                                   shapes[kind].fixed * 8,
                                                   fields,
                                                   .element_bytes = shapes[kind].element * 8,
                                                   .element_fields = &element_field,
                                                   .element_field_count =
                                                       kind == VECTOR || kind == RECORDS,
                                                   .tag = kind + 1};

        for (size_t word = shapes[kind].fixed; word--;)
            if (holds_pointer(kind, word))
                fields[description.field_count++] = (struct gca_field){word * 8};
        expect(shadow, gca_define_type(heap, &description, &shadow->types[kind]) == 0, gca_error());
    }
    expect(shadow, gca_add_roots(heap, shadow->roots, ROOTS) == 0, gca_error());
    return shadow;
}

void shadow_free(struct shadow *shadow)
{
    gca_remove_roots(shadow->heap, shadow->roots);
    for (size_t i = 1; i < shadow->count; i++) {
        free(shadow->models[i]->edges);
        free(shadow->models[i]);
    }
    free(shadow->models);
    free(shadow->queue);
    free(shadow);
}

/* Takes a random walk from a root. It never enters an ephemeron, so it revives nothing. */
static struct reference pick(struct shadow *shadow)
{
    size_t root = random_under(shadow, ROOTS);
    struct reference at = {shadow->roots[root], shadow->root_edges[root]};

    for (uint64_t steps = random_under(shadow, 8); steps--;) {
        const struct model *model = model_of(shadow, at.edge);

        if (!model || !model->edge_count || model->kind == EPHEMERON)
            break;
        size_t edge = random_under(shadow, model->edge_count);
        if (model_of(shadow, model->edges[edge]))
            at = (struct reference){*field_of(at.value, model->kind, edge), model->edges[edge]};
    }
    return at;
}

static void store_into(struct shadow *shadow, struct reference source, struct reference target)
{
    struct model *model = model_of(shadow, source.edge);

    if (!model || !model->edge_count || model->kind == EPHEMERON)
        return;
    size_t edge = random_under(shadow, model->edge_count);
    gca_store(shadow->thread, source.value, field_of(source.value, model->kind, edge),
              target.value);
    model->edges[edge] = target.edge;
}

static void set_root(struct shadow *shadow, struct reference target)
{
    size_t root = random_under(shadow, ROOTS);

    shadow->roots[root] = target.value;
    shadow->root_edges[root] = target.edge;
}

static struct model *new_model(struct shadow *shadow, enum kind kind, size_t words)
{
    struct model *model = or_abort(calloc(1, sizeof(*model)));

    *model = (struct model){kind, words, kind == EPHEMERON ? 2 : 0, .shadow = shadow};
    for (size_t word = 0; word < words; word++)
        model->edge_count += holds_pointer(kind, word);
    model->edges = or_abort(calloc(model->edge_count + 1, sizeof(*model->edges)));
    if (shadow->count >= shadow->capacity) {
        shadow->capacity = 2 * shadow->count;
        shadow->models = or_abort(reallocarray(shadow->models, shadow->capacity, sizeof(void *)));
        shadow->queue = or_abort(reallocarray(shadow->queue, shadow->capacity, sizeof(void *)));
    }
    return shadow->models[shadow->count++] = model;
}

static struct reference make_ephemeron(struct shadow *shadow)
{
    struct reference key = pick(shadow), value = pick(shadow);
    void *object = gca_allocate_ephemeron(shadow->thread, key.value, value.value);

    if (!object)
        return (struct reference){0};
    struct model *model = new_model(shadow, EPHEMERON, 0);
    model->edges[0] = key.edge;
    model->edges[1] = key.edge ? value.edge : 0;
    return (struct reference){object, 2 * (shadow->count - 1)};
}

static struct reference make(struct shadow *shadow)
{
    enum kind kind = random_under(shadow, 2) ? NODE : (enum kind)random_under(shadow, KINDS);

    if (kind == EPHEMERON)
        return make_ephemeron(shadow);
    size_t longest = random_under(shadow, 60) ? 24 : random_under(shadow, 8) ? 2500 : 20000;
    size_t length = shapes[kind].element ? random_under(shadow, longest) : 0;
    uint64_t way = random_under(shadow, 50);
    uint64_t *object = way == 0  ? gca_allocate_pinned(shadow->thread, shadow->types[kind], length)
                       : way < 5 ? gca_allocate_in(shadow->thread, shadow->types[kind], length,
                                                   random_under(shadow, 50) ? 1 : (unsigned)way)
                                 : gca_allocate_array(shadow->thread, shadow->types[kind], length);
    if (!object)
        return (struct reference){0};

    struct model *model =
        new_model(shadow, kind, shapes[kind].fixed + length * shapes[kind].element);
    for (size_t word = 0; word < model->words; word++) {
        expect(shadow, object[word] == 0, "a new object is not zeroed");
        if (!holds_pointer(kind, word))
            object[word] = pattern(model, word);
    }
    return (struct reference){object, 2 * (shadow->count - 1)};
}

static void add_object(struct shadow *shadow)
{
    struct reference fresh = make(shadow);

    shadow->failed_allocations += !fresh.value;
    for (uint64_t links = random_under(shadow, 3); links--;)
        store_into(shadow, fresh, pick(shadow));
    if (random_under(shadow, 40) == 0 || !fresh.value) {
        store_into(shadow, fresh, pick(shadow));
        set_root(shadow, fresh);
    } else {
        store_into(shadow, pick(shadow), fresh);
    }
}

static void replace_pin(struct shadow *shadow)
{
    size_t pin = random_under(shadow, PINS);
    struct reference chosen = pick(shadow);

    if (shadow->pins[pin])
        expect(shadow, gca_unpin(shadow->thread, shadow->pins[pin]) == 0, "a pin was lost");
    if (!model_of(shadow, chosen.edge))
        chosen = (struct reference){0};
    else
        expect(shadow, gca_pin(shadow->thread, chosen.value) == 0, "an object cannot be pinned");
    shadow->pins[pin] = chosen.value;
    shadow->pin_edges[pin] = chosen.edge;
}

static void finalize(struct gca_thread *thread, void *object, void *data)
{
    struct model *model = data;

    (void)thread;
    expect(model->shadow, model->seen != model->shadow->checks, "a reachable object was finalized");
    expect(model->shadow, model->finalizers-- > 0, "a finalizer ran twice");
    expect(model->shadow, pattern_is_whole(model, object), "a finalizer's object was changed");
}

static void add_finalizer(struct shadow *shadow)
{
    struct reference chosen = pick(shadow);
    struct model *model = model_of(shadow, chosen.edge);

    if (model && shadow->finalizing)
        model->finalizers += gca_add_finalizer(shadow->thread, chosen.value, finalize, model) == 0;
}

void shadow_mutate(struct shadow *shadow, unsigned steps)
{
    while (steps-- && !shadow->fault) {
        uint64_t choice = random_under(shadow, 1000);
        struct reference immediate = {.edge =
                                          (shadow->thread->base + random_under(shadow, MIB)) | 1};

        memcpy(&immediate.value, &immediate.edge, sizeof(immediate.value));
        if (choice < 700) {
            add_object(shadow);
        } else if (choice < 980) {
            struct reference source = pick(shadow);

            store_into(shadow, source,
                       choice < 920   ? pick(shadow)
                       : choice < 950 ? immediate
                                      : (struct reference){0});
        } else if (choice < 985) {
            replace_pin(shadow);
        } else if (choice < 998) {
            add_finalizer(shadow);
        } else if (choice < 999 || random_under(shadow, 8)) {
            gca_collect(shadow->thread, GCA_PARTIAL);
        } else {
            gca_collect(shadow->thread, GCA_FULL);
        }
    }
}

static void reach(struct shadow *shadow, void *value, uint64_t edge)
{
    struct model *model = model_of(shadow, edge);

    if (!model) {
        expect(shadow, (uintptr_t)value == edge, "NULL or an immediate was changed");
    } else if (model->seen == shadow->checks) {
        expect(shadow, model->address == value, "an object has two addresses");
    } else if (expect(shadow, value != NULL, "a reachable object was lost")) {
        model->seen = shadow->checks;
        model->address = value;
        shadow->queue[shadow->queued++] = model;
    }
}

/* The conservative collectors count whole cells. */
static uint64_t counted_bytes(const struct shadow *shadow, uint64_t words)
{
    uint64_t bytes = words * sizeof(uint64_t);

    if (!shadow->in_cells || bytes > GCA_SMALL_MAX)
        return bytes;
    return shadow->classes.bytes[gca_class_of(&shadow->classes, bytes)];
}

static uint64_t check_object(struct shadow *shadow, const struct model *model)
{
    if (model->kind == EPHEMERON)
        return counted_bytes(shadow, 5);
    size_t words =
        shapes[model->kind].fixed + gca_length_of(model->address) * shapes[model->kind].element;
    if (expect(shadow,
               gca_type_of(shadow->heap, model->address) == shadow->types[model->kind] &&
                   gca_tag_of(model->address) == model->kind + 1 && words == model->words &&
                   pattern_is_whole(model, model->address),
               "a reachable object was changed"))
        for (size_t edge = 0; edge < model->edge_count; edge++)
            reach(shadow, *field_of(model->address, model->kind, edge), model->edges[edge]);
    return counted_bytes(shadow, model->words + 1);
}

static bool key_is_alive(const struct shadow *shadow, const struct model *ephemeron)
{
    const struct model *key = model_of(shadow, ephemeron->edges[0]);

    return !key || key->seen == shadow->checks;
}

static void check_ephemerons(struct shadow *shadow, bool dead_are_cleared)
{
    for (size_t i = 0, count = shadow->queued; i < count; i++) {
        const struct model *model = shadow->queue[i];

        if (model->kind != EPHEMERON)
            continue;
        void *key = gca_ephemeron_key(shadow->thread, model->address);
        void *value = gca_ephemeron_value(shadow->thread, model->address);
        if (key_is_alive(shadow, model)) {
            reach(shadow, key, model->edges[0]);
            reach(shadow, value, model->edges[1]);
        } else if (dead_are_cleared) {
            expect(shadow, !key && !value, "an ephemeron outlived its key");
        }
    }
}

uint64_t shadow_check(struct shadow *shadow, bool exact)
{
    uint64_t bytes = 0;

    shadow->checks++;
    shadow->queued = 0;
    for (size_t i = 0; i < ROOTS; i++)
        reach(shadow, shadow->roots[i], shadow->root_edges[i]);
    for (size_t i = 0; i < PINS; i++)
        reach(shadow, shadow->pins[i], shadow->pin_edges[i]);
    for (size_t done = 0; done < shadow->queued && !shadow->fault;) {
        while (done < shadow->queued && !shadow->fault)
            bytes += check_object(shadow, shadow->queue[done++]);
        check_ephemerons(shadow, false);
    }
    if (exact && !shadow->fault)
        check_ephemerons(shadow, true);
    if (shadow->finalizing)
        gca_run_finalizers(shadow->thread);
    for (size_t i = 1; i < shadow->count && exact; i++)
        expect(shadow, shadow->models[i]->seen == shadow->checks || !shadow->models[i]->finalizers,
               "an unreachable object was not finalized");
    return bytes;
}

void shadow_allow_finalizers(struct shadow *shadow)
{
    shadow->finalizing = true;
}

const char *shadow_fault(const struct shadow *shadow)
{
    return shadow->fault;
}

uint64_t shadow_failed_allocations(const struct shadow *shadow)
{
    return shadow->failed_allocations;
}
