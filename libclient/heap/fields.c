/* Walks the fields in a range of an object, and passes a tracer's pointers to its visitor. */
#include "heap/fields.h"

#include "heap/type_table.h"

/* `from` and `to` are offsets into the object. */
struct walk {
    char *object;
    uint64_t from, to;
    gca_field_visitor *visitor;
    void *data;
};

static void visit_part(const struct walk *walk, uint64_t part, const struct gca_field *fields,
                       size_t count)
{
    for (size_t i = gca_first_field_from(fields, count, sat_sub(walk->from, part));
         i < count && part + fields[i].offset < walk->to; i++)
        walk->visitor(walk->data, &fields[i], gca_slot_at(walk->object, part + fields[i].offset));
}

void gca_visit_fields(const struct gca_layout *layout, char *object, const char *start,
                      uint64_t bytes, gca_field_visitor *visitor, void *data)
{
    uint64_t part = layout->type.bytes - GCA_WORD, stride = layout->type.element_bytes;
    struct walk walk = {
        .object = object,
        .from = sat_sub((uintptr_t)start, (uintptr_t)object) / GCA_WORD * GCA_WORD,
        .to = min_u64(sat_sub(sat_add((uintptr_t)start, bytes), (uintptr_t)object),
                      part + gca_length_of(object) * stride),
        .visitor = visitor,
        .data = data,
    };

    if (!bytes)
        return;
    visit_part(&walk, 0, layout->fields, layout->field_count);
    if (!layout->element_field_count)
        return;
    for (part += sat_sub(walk.from, part) / stride * stride; part < walk.to; part += stride)
        visit_part(&walk, part, layout->fields + layout->field_count, layout->element_field_count);
}

char *gca_slot_target(const struct gca_tagging *tagging, const struct gca_layout *layout,
                      const char *object, const gca_slot *slot, char *word)
{
    if (!layout->has_tagged_fields)
        return word;
    /* Another thread may be setting GCA_HASHED in the header. */
    uint64_t header = __atomic_load_n((const uint64_t *)(const void *)object - 1, __ATOMIC_RELAXED);
    const struct gca_field *field =
        gca_field_at(layout, header >> 32, (uintptr_t)slot - (uintptr_t)object);
    return field ? gca_field_target(tagging, field, word) : word;
}

void *gca_visit(struct gca_visitor *visitor, void *pointer)
{
    return visitor->visit(visitor, pointer);
}
