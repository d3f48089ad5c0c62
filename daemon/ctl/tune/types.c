/* Rebuilds each type's description, with its declared targets or with those seen in the trace. */
#include "ctl/tune/types.h"

#include "heap/bits.h"

#include <stdlib.h>

/* Room for a 32-bit number in decimal, a '|' and the NUL. */
#define NUMBER_BYTES 16

/* The heap gets one type for each class. A class is a site in the site-dynamic study, and otherwise
 * one of the trace's types. The studies name a type by its class's number. */
static uint32_t class_of(const struct trace *trace, enum partitioning partitioning, uint32_t site)
{
    return partitioning == SITE_DYNAMIC
               ? site
               : gca_type_number(trace->sites.items[site].layout->type.header);
}

/* Lists the classes that objects of this class pointed to, as a field's targets: "3|7|". */
static char *list_targets(const struct trace_summary *summary, enum partitioning partitioning,
                          uint32_t class)
{
    const struct trace *trace = summary->trace;
    uint64_t listed[GCA_TYPES_MAX / 64] = {0};
    ARRAY(char) text = {0};
    size_t length = 0;

    ARRAY_ENSURE(text, 1);
    for (uint32_t source = 0; source < trace->site_count; source++) {
        const struct site_summary *site = &summary->sites.items[source];
        uint32_t end =
            class_of(trace, partitioning, source) == class ? (uint32_t)site->targets.capacity * 64
                                                           : 0;

        for (uint32_t target = 0; (target = find_bit(site->targets.items, true, target, end)) < end;
             target++) {
            uint32_t number = class_of(trace, partitioning, target);

            if (bit_of(listed, number))
                continue;
            flip_bit(listed, number);
            ARRAY_ENSURE(text, length + NUMBER_BYTES);
            length += (size_t)snprintf(text.items + length, NUMBER_BYTES, "%u|", number);
        }
    }
    return text.items;
}

static bool define(const struct trace_summary *summary, enum partitioning partitioning,
                   uint32_t site, struct gca_heap *heap, const struct gca_type **type)
{
    const struct gca_layout *layout = summary->trace->sites.items[site].layout;
    uint32_t class = class_of(summary->trace, partitioning, site);
    char *targets = partitioning == AS_DECLARED ? NULL : list_targets(summary, partitioning, class);
    size_t count = layout->field_count + layout->element_field_count, capacity = 0;
    struct gca_field *fields = array_grow(NULL, &capacity, count, sizeof(*fields));
    char name[NUMBER_BYTES];

    snprintf(name, sizeof(name), "%u", class);
    for (size_t i = 0; i < count; i++)
        fields[i] = (struct gca_field){layout->fields[i].offset,
                                       .targets = targets ? targets : layout->fields[i].targets};
    struct gca_type_description description = {
        sizeof(description),           targets ? name : layout->name,
        layout->type.bytes - GCA_WORD, fields,
        layout->field_count,           layout->type.element_bytes,
        fields + layout->field_count,  layout->element_field_count};
    int error = gca_define_type(heap, &description, type);
    free(fields);
    free(targets);
    return !error;
}

bool define_trace_types(const struct trace_summary *summary, enum partitioning partitioning,
                        struct gca_heap *heap, const struct gca_type **types)
{
    ARRAY(const struct gca_type *) by_class = {0};
    size_t classes = max_u64(summary->trace->site_count, summary->trace->types.count);
    bool defined = true;

    by_class.items = array_grow(NULL, &by_class.capacity, classes, sizeof(const struct gca_type *));
    for (uint32_t site = 0; defined && site < summary->trace->site_count; site++) {
        uint32_t class = class_of(summary->trace, partitioning, site);

        defined = by_class.items[class] ||
                  define(summary, partitioning, site, heap, &by_class.items[class]);
        types[site] = by_class.items[class];
    }
    free(by_class.items);
    return defined;
}
