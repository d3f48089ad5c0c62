/* Validates type descriptions, and turns them into layouts. */
#include "heap/type_table.h"

#include "heap/arena.h"
#include "system/error.h"
#include "system/text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define TABLE_BYTES (GCA_TYPES_MAX * sizeof(struct gca_layout))
#define PART_MAX GIB   /* keeps gca_object_bytes from overflowing */
#define NAME_BYTES 128 /* of a type's name, in an error message */

static int check_part(const struct gca_types *types, const char *name, const char *part,
                      size_t bytes, const struct gca_field *fields, size_t count)
{
    if (bytes > PART_MAX)
        return gca_fail(-EINVAL, "type '%s': its %s has %zu bytes; the most is 1 GiB", name, part,
                        bytes);
    if (count && !fields)
        return gca_fail(-EINVAL, "type '%s': the fields of its %s are NULL", name, part);
    if (count > bytes / GCA_WORD)
        return gca_fail(-EINVAL, "type '%s': %zu pointers do not fit in its %s of %zu bytes", name,
                        count, part, bytes);
    for (size_t i = 0; i < count; i++) {
        if (fields[i].flags & ~GCA_TAGGED)
            return gca_fail(-EINVAL, "type '%s': a field's flags must be 0 or GCA_TAGGED", name);
        if (fields[i].flags && !types->allows_tagged_fields)
            return gca_fail(-EINVAL,
                            "type '%s': a field is GCA_TAGGED, but the heap's options give no "
                            "tagging",
                            name);
    }
    for (size_t i = 0; i < count; i++)
        if (fields[i].offset % GCA_WORD || fields[i].offset > bytes - GCA_WORD)
            return gca_fail(-EINVAL,
                            "type '%s': offset %zu is not an aligned word of its %s of %zu bytes",
                            name, fields[i].offset, part, bytes);
    return 0;
}

static int check(const struct gca_types *types, const struct gca_type_description *description)
{
    char name[NAME_BYTES];

    if (!description->name || !*description->name || strchr(description->name, '|'))
        return gca_fail(-EINVAL, "a type needs description.size, and a name without '|'");
    gca_text_clean(name, sizeof(name), description->name, SIZE_MAX);
    if (description->tag >= GCA_EPHEMERON_TAG)
        return gca_fail(-EINVAL, "type '%s': tag %zu is above 254", name, description->tag);
    if (description->tracer && !types->allows_tracers)
        return gca_fail(
            -EINVAL, "type '%s' has a tracer, but the heap's features lack GCA_TRACED_TYPES", name);
    if (description->tracer && (description->field_count || description->element_field_count))
        return gca_fail(-EINVAL, "type '%s' has a tracer, so it must list no fields", name);
    if (description->element_field_count &&
        (description->bytes | description->element_bytes) % GCA_WORD)
        return gca_fail(-EINVAL,
                        "type '%s': elements hold pointers, so bytes and element_bytes must be "
                        "multiples of 8",
                        name);
    int error = check_part(types, name, "fixed part", description->bytes, description->fields,
                           description->field_count);
    return error ? error
                 : check_part(types, name, "element", description->element_bytes,
                              description->element_fields, description->element_field_count);
}

static int by_offset(const void *a, const void *b)
{
    size_t first = ((const struct gca_field *)a)->offset;
    size_t second = ((const struct gca_field *)b)->offset;

    return (first > second) - (first < second);
}

static size_t text_bytes(const char *text)
{
    return text ? strlen(text) + 1 : 0;
}

static size_t fields_bytes(const struct gca_field *fields, size_t count)
{
    size_t bytes = count * sizeof(*fields);

    for (size_t i = 0; i < count; i++)
        bytes += text_bytes(fields[i].name) + text_bytes(fields[i].targets);
    return bytes;
}

static char *copy_text(char **pool, const char *text)
{
    char *copy = text ? *pool : NULL;

    if (text)
        *pool = stpcpy(copy, text) + 1;
    return copy;
}

static int copy_fields(struct gca_field *copies, const struct gca_field *fields, size_t count,
                       char **pool)
{
    for (size_t i = 0; i < count; i++) {
        copies[i] = fields[i];
        copies[i].name = copy_text(pool, fields[i].name);
        copies[i].targets = copy_text(pool, fields[i].targets);
    }
    qsort(copies, count, sizeof(*copies), by_offset);
    for (size_t i = 1; i < count; i++)
        if (copies[i].offset == copies[i - 1].offset)
            return gca_fail(-EINVAL, "two fields of a type have the offset %zu", copies[i].offset);
    return 0;
}

struct gca_type_store {
    struct gca_type_store *next;
    struct gca_field fields[]; /* followed by the type's strings */
};

static int add(struct gca_types *types, const struct gca_type_description *description)
{
    size_t count = description->field_count, element_count = description->element_field_count;
    size_t bytes = description->bytes + GCA_WORD;

    if (types->count == GCA_TYPES_MAX)
        return gca_fail(-ENOSPC, "a heap has at most %u types", GCA_TYPES_MAX - 1);
    struct gca_type_store *store = malloc(
        sizeof(*store) + fields_bytes(description->fields, count) + strlen(description->name) + 1 +
        fields_bytes(description->element_fields, element_count));
    if (!store)
        return gca_fail(-ENOMEM, "out of memory");
    struct gca_field *fields = store->fields;
    char *pool = (char *)(fields + count + element_count);
    if (copy_fields(fields, description->fields, count, &pool) < 0 ||
        copy_fields(fields + count, description->element_fields, element_count, &pool) < 0) {
        free(store);
        return -EINVAL;
    }
    store->next = types->stores;
    types->stores = store;

    struct gca_layout *layout = &types->layouts[types->count];
    *layout = (struct gca_layout){
        .type.header = (uint64_t)types->count << 16 | description->tag << 8 | GCA_INTACT,
        .type.bytes = (uint32_t)bytes,
        .type.element_bytes = (uint32_t)description->element_bytes,
        .field_count = (uint32_t)count,
        .element_field_count = (uint32_t)element_count,
        .fields = fields,
        .name = copy_text(&pool, description->name),
        .tracer = description->tracer,
    };
    layout->type.header |= types->wide ? GCA_WIDE : 0;
    if (!description->element_bytes)
        layout->type.bytes = (uint32_t)gca_object_bytes(&layout->type, 0);
    for (size_t i = 0; i < count + element_count; i++)
        layout->has_tagged_fields |= fields[i].flags == GCA_TAGGED;
    if (layout->tracer)
        layout->shape = GCA_SHAPE_TRACED;
    if (element_count || layout->has_tagged_fields ||
        (count && fields[count - 1].offset >= 64 * GCA_WORD))
        layout->shape = GCA_SHAPE_LISTED;
    for (size_t i = 0; i < count && layout->shape == GCA_SHAPE_MAPPED; i++)
        layout->map |= UINT64_C(1) << fields[i].offset / GCA_WORD;
    layout->has_uniform_elements = element_count * GCA_WORD == description->element_bytes;
    for (size_t i = 1; i < element_count; i++)
        layout->has_uniform_elements &= fields[count + i].flags == fields[count].flags;
    layout->type.empty_bytes = gca_object_bytes(&layout->type, 0);
    types->count++;
    return 0;
}

int gca_types_add(struct gca_types *types, const struct gca_type_description *description)
{
    int error = check(types, description);

    return error ? error : add(types, description);
}

int gca_types_open(struct gca_types *types, bool wide)
{
    static const struct gca_field fields[] = {{offsetof(struct gca_ephemeron, key), "key"},
                                              {offsetof(struct gca_ephemeron, value), "value"}};

    types->wide = wide;
    if (!(types->layouts = gca_map_table(TABLE_BYTES)))
        return -ENOMEM;
    int error = add(types, &(struct gca_type_description){.name = "ephemeron",
                                                          .bytes = sizeof(struct gca_ephemeron),
                                                          .fields = fields,
                                                          .field_count = COUNT_OF(fields),
                                                          .tag = GCA_EPHEMERON_TAG});
    types->layouts[0].shape = GCA_SHAPE_EPHEMERON;
    return error;
}

void gca_types_close(struct gca_types *types)
{
    if (!types->layouts)
        return;
    for (struct gca_type_store *store; (store = types->stores);) {
        types->stores = store->next;
        free(store);
    }
    munmap(types->layouts, TABLE_BYTES);
}

bool gca_header_is_valid(const struct gca_types *types, uint64_t header, uint64_t room_bytes)
{
    const struct gca_type *type = &gca_layout_in(types->layouts, header)->type;

    return (uint32_t)(header & ~(GCA_HASHED | GCA_HASH_STORED)) == type->header &&
           header & GCA_INTACT && gca_size_of(types->layouts, header) <= room_bytes;
}

bool gca_field_admits(const struct gca_field *field, const struct gca_layout *target)
{
    size_t length = strlen(target->name);

    if (!field->targets)
        return true;
    for (const char *name = field->targets; *name; name += *name == '|') {
        const char *end = strchrnul(name, '|');

        if ((size_t)(end - name) == length && memcmp(name, target->name, length) == 0)
            return true;
        name = end;
    }
    return false;
}

const struct gca_field *gca_field_at(const struct gca_layout *layout, uint64_t length,
                                     uint64_t offset)
{
    uint64_t fixed_bytes = layout->type.bytes - GCA_WORD, stride = layout->type.element_bytes;
    const struct gca_field *fields = layout->fields;
    size_t count = layout->field_count;

    if (offset >= fixed_bytes) {
        if (offset - fixed_bytes >= length * stride)
            return NULL;
        offset = (offset - fixed_bytes) % stride;
        fields += count;
        count = layout->element_field_count;
    }
    size_t index = gca_first_field_from(fields, count, offset);
    return index < count && fields[index].offset == offset ? &fields[index] : NULL;
}
