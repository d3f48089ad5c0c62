/* The shadow's types, their tracer, and the allocation of objects. */
#include "shadow/objects.h"

#include "shadow/kinds.h"
#include "shadow/slots.h"

static struct table **table_in(void *proxy)
{
    return (struct table **)proxy + shapes[PROXY].first_slot;
}

static struct slots slots_in(void *object, enum kind kind, size_t count)
{
    return (struct slots){shapes[kind].encoding, (uint64_t *)object + shapes[kind].first_slot,
                          shapes[kind].stride, count};
}

static void trace_object(struct gca_visitor *visitor, void *owner)
{
    enum kind kind = (enum kind)(gca_tag_of(owner) - 1);

    if (!is_traced(kind)) {
        shadow_tracer_fault = "a tracer's owner has the wrong tag";
    } else if (kind != PROXY) {
        struct slots slots = slots_in(owner, kind, slot_count(kind, gca_length_of(owner)));

        shadow_trace(visitor, &slots);
    } else if (*table_in(owner)) {
        shadow_trace_table(visitor, *table_in(owner), PLAIN);
    }
}

/* Lists the slots in `words` words from `start`, in descending order, which a heap must accept. */
static size_t list_fields(enum kind kind, size_t start, size_t words, struct gca_field *fields)
{
    const struct shape *shape = &shapes[kind];
    size_t count = 0;

    for (size_t word = start + words; word-- > start && !is_traced(kind);) {
        if (!is_in_slot(kind, word))
            continue;
        size_t index = (word - shape->first_slot) / shape->stride;
        fields[count++] = (struct gca_field){
            (word - start) * 8,
            .flags = encoding_of(shape->encoding, index) == TAGGED ? GCA_TAGGED : 0};
    }
    return count;
}

static bool heap_allows(const struct shadow *shadow, enum kind kind)
{
    if (is_traced(kind))
        return shadow->features & GCA_TRACED_TYPES;
    return shapes[kind].encoding == PLAIN || shadow->tagging.tag_mask;
}

void shadow_define_types(struct shadow *shadow)
{
    for (enum kind kind = 0; kind < EPHEMERON; kind++) {
        const struct shape *shape = &shapes[kind];
        struct gca_field fields[WIDE_WORDS], element_fields[WIDE_WORDS];
        struct gca_type_description description = {
            .size = sizeof(description),
            .name = "shadowed",
            .bytes = shape->fixed * 8,
            .fields = fields,
            .field_count = list_fields(kind, 0, shape->fixed, fields),
            .element_bytes = shape->element * 8,
            .element_fields = element_fields,
            .element_field_count = list_fields(kind, shape->fixed, shape->element, element_fields),
            .tag = kind + 1,
            .tracer = is_traced(kind) ? trace_object : NULL,
        };

        if (heap_allows(shadow, kind))
            expect(shadow, gca_define_type(shadow->heap, &description, &shadow->types[kind]) == 0,
                   gca_error());
    }
}

static struct reference add_model(struct shadow *shadow, void *object, enum kind kind,
                                  size_t edge_count)
{
    struct model *model = or_abort(calloc(1, sizeof(*model) + edge_count * sizeof(struct edge)));

    model->shadow = shadow;
    model->kind = kind;
    model->address = object;
    model->pattern = random_under(shadow, UINT32_MAX);
    model->edge_count = edge_count;
    if (shadow->count == shadow->capacity) {
        shadow->capacity = 2 * shadow->count + 1;
        shadow->models = or_abort(reallocarray(shadow->models, shadow->capacity, sizeof(void *)));
        shadow->queue = or_abort(reallocarray(shadow->queue, shadow->capacity, sizeof(void *)));
    }
    shadow->models[shadow->count++] = model;
    return (struct reference){object, model};
}

void shadow_note_external(struct shadow *shadow, int64_t change_bytes)
{
    gca_note_external(shadow->thread, change_bytes);
    shadow->external_bytes += (uint64_t)change_bytes;
}

static void replace_table(struct shadow *shadow, struct reference proxy, struct table *table)
{
    struct table *old = proxy.model->table;
    int64_t old_count = old ? (int64_t)old->count : 0;

    gca_will_write(shadow->thread, proxy.address, NULL, 0);
    __atomic_store_n(table_in(proxy.address), table, __ATOMIC_RELEASE);
    proxy.model->table = table;
    proxy.model->edge_count = table ? table->count : 0;
    shadow_note_external(shadow, ((int64_t)proxy.model->edge_count - old_count) * 8);
    free(old);
}

void shadow_release_table(struct shadow *shadow, struct reference object)
{
    if (object.model->table)
        replace_table(shadow, object, NULL);
}

static uint64_t *allocate(struct shadow *shadow, const struct gca_type *type, size_t length)
{
    uint64_t way = random_under(shadow, 50);

    if (way == 0)
        return gca_allocate_pinned(shadow->thread, type, length);
    if (way < 5)
        return gca_allocate_in(shadow->thread, type, length,
                               one_in(shadow, 50) ? (unsigned)way : 1);
    return gca_allocate_array(shadow->thread, type, length);
}

struct reference shadow_make(struct shadow *shadow, enum kind kind, size_t length)
{
    size_t elements = shapes[kind].element ? length : 0;
    uint64_t *object = allocate(shadow, shadow->types[kind], elements);

    if (!object)
        return (struct reference){0};
    struct reference made =
        add_model(shadow, object, kind, kind == PROXY ? length : slot_count(kind, elements));
    made.model->length = elements;
    for (size_t word = 0, words = words_in(made.model); word < words; word++) {
        expect(shadow, object[word] == 0, "a new object is not zeroed");
        if (!is_in_slot(kind, word))
            object[word] = pattern_at(made.model, word);
    }
    if (kind == PROXY && length) {
        struct table *table = or_abort(calloc(1, sizeof(*table) + length * 8));

        table->count = length;
        replace_table(shadow, made, table);
    }
    return made;
}

static void record_entry(struct model *ephemeron, struct reference key, struct reference value)
{
    ephemeron->edges[0].target = key.model;
    ephemeron->edges[1].target = key.model ? value.model : NULL;
}

struct reference shadow_make_ephemeron(struct shadow *shadow, struct reference key,
                                       struct reference value)
{
    void *object = gca_allocate_ephemeron(shadow->thread, key.address, value.address);

    if (!object)
        return (struct reference){0};
    struct reference made = add_model(shadow, object, EPHEMERON, 2);
    record_entry(made.model, key, value);
    return made;
}

void shadow_set_ephemeron(struct shadow *shadow, struct reference ephemeron, struct reference key,
                          struct reference value)
{
    gca_set_ephemeron(shadow->thread, ephemeron.address, key.address, value.address);
    record_entry(ephemeron.model, key, value);
}

struct slots shadow_entry_of(struct shadow *shadow, struct reference ephemeron, uint64_t words[2])
{
    words[0] = (uintptr_t)gca_ephemeron_key(shadow->thread, ephemeron.address);
    words[1] = (uintptr_t)gca_ephemeron_value(shadow->thread, ephemeron.address);
    return (struct slots){PLAIN, words, 1, 2, ephemeron.model->edges};
}

struct slots shadow_slots_of(struct reference object)
{
    struct model *model = object.model;

    if (!model || !model->edge_count || model->kind == EPHEMERON)
        return (struct slots){0};
    struct slots slots = slots_in(object.address, model->kind, model->edge_count);
    slots.edges = model->edges;
    if (model->table)
        slots.words = model->table->words;
    return slots;
}

static bool has_its_contents(const struct model *model, uint64_t *object)
{
    for (size_t word = 0, words = words_in(model); word < words; word++)
        if (!is_in_slot(model->kind, word) && object[word] != pattern_at(model, word))
            return false;
    return model->kind != PROXY || *table_in(object) == model->table;
}

static bool has_its_header(const struct shadow *shadow, const struct model *model,
                           const void *object)
{
    if (model->kind == EPHEMERON)
        return gca_tag_of(object) == GCA_EPHEMERON_TAG;
    return gca_tag_of(object) == model->kind + 1 && gca_length_of(object) == model->length &&
           gca_type_of(shadow->heap, object) == shadow->types[model->kind];
}

bool shadow_is_intact(struct shadow *shadow, struct reference object)
{
    const struct model *model = object.model;
    uintptr_t alignment = shadow->features & GCA_ALIGN_16 ? 16 : 8;

    return expect(shadow, (uintptr_t)object.address % alignment == 0, "an object is misaligned") &&
           expect(shadow, has_its_header(shadow, model, object.address),
                  "an object's header was changed") &&
           expect(shadow, has_its_contents(model, object.address),
                  "an object's data was changed") &&
           expect(shadow,
                  !model->hashed || gca_hash_of(shadow->thread, object.address) == model->hash,
                  "an object's hash was changed");
}
