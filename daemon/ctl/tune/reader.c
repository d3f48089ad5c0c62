/* Checks the trace's blocks, and decodes the numbers and the events in them. */
#include "ctl/tune/reader.h"

#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

/* Far above what a program records. It bounds what a damaged file can make us allocate. */
#define TEXT_MAX MIB
#define CUT_SHORT "it is cut short: the program was killed, or the file was not copied whole"

/* Records the first error, and drops the rest of the block. Returns false. */
static bool fail(struct trace *trace, const char *error)
{
    if (!trace->error[0])
        snprintf(trace->error, sizeof(trace->error), "%s", error);
    trace->at = trace->filled = 0;
    return false;
}

/* Returns the condition. If it is false, the file is damaged, and `what` says how. */
static bool expect(struct trace *trace, bool condition, const char *what)
{
    char error[sizeof(trace->error)];

    if (condition)
        return true;
    snprintf(error, sizeof(error), "it is damaged before byte %" PRIu64 ": %.150s",
             trace->read_bytes, what);
    return fail(trace, error);
}

static bool read_exactly(struct trace *trace, void *bytes, size_t count)
{
    size_t got = fread(bytes, 1, count, trace->file);

    trace->read_bytes += got;
    return got == count || fail(trace, ferror(trace->file) ? strerror(errno) : CUT_SHORT);
}

static bool next_block(struct trace *trace)
{
    uint32_t length;
    uint64_t checksum;

    if (trace->error[0] || !read_exactly(trace, &length, sizeof(length)) ||
        !read_exactly(trace, &checksum, sizeof(checksum)))
        return false;
    length = le32toh(length);
    if (!expect(trace, length > 0 && length <= GCA_TRACE_BLOCK_MAX, "a block's length is wrong"))
        return false;
    ARRAY_ENSURE(trace->block, length);
    trace->at = 0;
    trace->filled = length;
    return read_exactly(trace, trace->block.items, length) &&
           expect(trace,
                  le64toh(checksum) ==
                      gca_trace_checksum(trace->blocks++, trace->block.items, length),
                  "a block's checksum is wrong");
}

/* After an error, every read returns 0. */
static inline unsigned char next_byte(struct trace *trace)
{
    return trace->at < trace->filled || next_block(trace) ? trace->block.items[trace->at++] : 0;
}

/* Reads an unsigned LEB128 number. */
static inline uint64_t next_number(struct trace *trace)
{
    uint64_t number = 0;

    for (unsigned shift = 0; shift < 64; shift += 7) {
        unsigned char byte = next_byte(trace);

        number |= (uint64_t)(byte & 127) << shift;
        if (byte < 128)
            return number;
    }
    return expect(trace, false, "a number is too long");
}

static inline uint64_t next_below(struct trace *trace, uint64_t bound, const char *what)
{
    uint64_t number = next_number(trace);

    return number < bound ? number : expect(trace, false, what);
}

static char *next_text(struct trace *trace)
{
    size_t size = next_below(trace, TEXT_MAX, "a name is too long"), capacity = 0;
    char *text = size ? array_grow(NULL, &capacity, size, 1) : NULL;

    for (size_t i = 0; i + 1 < size && !trace->error[0]; i++)
        text[i] = (char)next_byte(trace);
    return text;
}

struct field_list {
    ARRAY(struct gca_field) fields;
    ARRAY(char *) texts;
    size_t count;
};

static size_t next_fields(struct trace *trace, struct field_list *list)
{
    size_t before = list->count;

    for (uint64_t left = next_number(trace); left && !trace->error[0]; left--, list->count++) {
        ARRAY_ENSURE(list->fields, list->count + 1);
        ARRAY_ENSURE(list->texts, list->count + 1);
        list->fields.items[list->count].offset = next_number(trace) * GCA_WORD;
        list->fields.items[list->count].targets = list->texts.items[list->count] = next_text(trace);
    }
    return list->count - before;
}

static void read_type(struct trace *trace)
{
    struct field_list list = {0};
    char *name = next_text(trace);
    struct gca_type_description description = {sizeof(description), name};

    ARRAY_ENSURE(list.fields, 1);
    description.bytes = next_number(trace);
    description.element_bytes = next_number(trace);
    description.field_count = next_fields(trace, &list);
    description.element_field_count = next_fields(trace, &list);
    description.fields = list.fields.items;
    description.element_fields = list.fields.items + description.field_count;
    if (gca_types_add(&trace->types, &description) < 0)
        expect(trace, false, gca_error());
    for (size_t i = 0; i < list.count; i++)
        free(list.texts.items[i]);
    free(list.texts.items);
    free(list.fields.items);
    free(name);
}

static void read_module(struct trace *trace)
{
    ARRAY_ENSURE(trace->modules, trace->module_count + 1);
    struct gca_module *module = &trace->modules.items[trace->module_count++];

    module->identity = next_number(trace);
    char *name = next_text(trace);
    snprintf(module->name, sizeof(module->name), "%s", name ? name : "");
    free(name);
    expect(trace, module->identity && trace->module_count <= TRACE_SITES_MAX, "a module is wrong");
}

static void read_site(struct trace *trace)
{
    struct trace_site site = {
        &trace->types.layouts[next_below(trace, trace->types.count - 1, "a type is unknown") + 1]};

    site.requested_region =
        (unsigned)next_below(trace, GCA_PLACEMENT_PINNED + 1, "a region is unknown");
    for (size_t i = 0, depth = next_below(trace, GCA_SITE_DEPTH + 1, "a site is too deep");
         i < depth; i++) {
        size_t module = next_below(trace, trace->module_count, "a module is unknown");

        if (!trace->error[0])
            site.chain.places[i] = (struct gca_code_location){trace->modules.items[module].identity,
                                                              next_number(trace)};
    }
    if (trace->site_count == TRACE_SITES_MAX)
        fail(trace, "it has more than 65,535 allocation sites");
    ARRAY_ENSURE(trace->sites, trace->site_count + 1);
    trace->sites.items[trace->site_count++] = site;
}

static inline uint32_t live_object(struct trace *trace, uint64_t number)
{
    if (number <= trace->highest_object && trace->objects.items[number].site)
        return (uint32_t)number;
    return expect(trace, false, "an event names an object that is not alive");
}

static inline uint32_t next_value(struct trace *trace)
{
    uint64_t number = next_number(trace);

    return number ? live_object(trace, gca_at_distance(number - 1, trace->last_allocated)) : 0;
}

/* Fills in the site, length and size of the event's object, and returns its layout. */
static const struct gca_layout *describe_object(const struct trace *trace,
                                                struct trace_event *event)
{
    struct trace_object object = trace->objects.items[event->object];
    const struct gca_layout *layout = trace->sites.items[object.site - 1].layout;

    event->site = object.site - 1;
    event->length = object.length;
    event->bytes = gca_object_bytes(&layout->type, object.length);
    return layout;
}

static bool read_allocation(struct trace *trace, struct trace_event *event)
{
    uint32_t site = (uint32_t)next_below(trace, trace->site_count, "a site is unknown");
    uint64_t number = gca_at_distance(next_number(trace) - 1, trace->last_allocated);

    ARRAY_ENSURE(trace->objects, trace->highest_object + UINT64_C(2));
    if (trace->error[0] || !expect(trace,
                                   number > 0 && number <= trace->highest_object + 1 &&
                                       !trace->objects.items[number].site,
                                   "a new object's number is not free"))
        return false;
    bool array = trace->sites.items[site].layout->type.element_bytes;
    trace->objects.items[number] = (struct trace_object){
        site + 1,
        array ? (uint32_t)next_below(trace, UINT32_MAX + UINT64_C(1), "an array is too long") : 0};
    trace->last_allocated = event->object = (uint32_t)number;
    trace->highest_object = (uint32_t)max_u64(trace->highest_object, number);
    describe_object(trace, event);
    return true;
}

/* Records the first store that breaks its field's declared targets. To spare most checks, the
 * field's flags, which are otherwise 0, cache the header of the last type that was checked. */
static void check_declaration(struct trace *trace, const struct gca_layout *source,
                              const struct gca_field *field, uint32_t value)
{
    const struct gca_layout *target =
        trace->sites.items[trace->objects.items[value].site - 1].layout;

    if (field->flags == target->type.header)
        return;
    if (!trace->bad_store.source && !gca_field_admits(field, target)) {
        trace->bad_store.source = source;
        trace->bad_store.target = target;
        trace->bad_store.offset = field->offset;
    }
    source->fields[field - source->fields].flags = target->type.header;
}

static bool read_store(struct trace *trace, struct trace_event *event)
{
    event->object = next_value(trace);
    event->offset = next_number(trace) * GCA_WORD;
    event->value = next_value(trace);
    if (!expect(trace, event->object, "a store is to no object"))
        return false;

    const struct gca_layout *layout = describe_object(trace, event);
    const struct gca_field *field = gca_field_at(layout, event->length, event->offset);
    if (field && event->value)
        check_declaration(trace, layout, field, event->value);
    return expect(trace, field, "a store is to a word that its type does not declare as a pointer");
}

static bool read_root(struct trace *trace, struct trace_event *event)
{
    event->set = (uint32_t)next_below(trace, GCA_ROOT_SETS_MAX, "there are too many threads");
    trace->root_set_count = (uint32_t)max_u64(trace->root_set_count, event->set + 1);
    ARRAY_ENSURE(trace->root_counts, trace->root_set_count);

    uint64_t *count = &trace->root_counts.items[event->set];
    event->offset = next_below(trace, *count + 1, "a root is out of place");
    *count = max_u64(*count, event->offset + 1);
    event->value = next_value(trace);
    return true;
}

static bool read_death(struct trace *trace, struct trace_event *event)
{
    if (!(event->object =
              live_object(trace, gca_at_distance(next_number(trace), trace->last_dead))))
        return false;
    describe_object(trace, event);
    trace->objects.items[trace->last_dead = event->object].site = 0;
    return true;
}

bool trace_next(struct trace *trace, struct trace_event *event)
{
    while (!trace->error[0]) {
        switch (event->kind = next_byte(trace)) {
        case GCA_EVENT_ALLOCATE:
            return read_allocation(trace, event) && !trace->error[0];
        case GCA_EVENT_STORE:
            return read_store(trace, event) && !trace->error[0];
        case GCA_EVENT_ROOT:
            return read_root(trace, event) && !trace->error[0];
        case GCA_EVENT_DEATH:
            return read_death(trace, event) && !trace->error[0];
        case GCA_EVENT_TYPE:
            read_type(trace);
            break;
        case GCA_EVENT_MODULE:
            read_module(trace);
            break;
        case GCA_EVENT_SITE:
            read_site(trace);
            break;
        case GCA_EVENT_END:
            expect(trace, trace->at == trace->filled && getc(trace->file) == EOF,
                   "something follows its end");
            return false;
        default:
            expect(trace, false, "an event is of no known kind");
        }
    }
    return false;
}

struct trace *trace_open(FILE *file)
{
    size_t capacity = 0;
    struct trace *trace = calloc(1, sizeof(*trace));
    char magic[GCA_TRACE_MAGIC_BYTES];
    uint32_t version;

    if (!trace || gca_types_open(&trace->types, false) < 0)
        errx(EXIT_FAILURE, "out of memory");
    trace->file = file;
    trace->objects.items = array_grow(NULL, &capacity, 1, sizeof(*trace->objects.items));
    trace->objects.capacity = capacity;
    trace->read_bytes = fread(magic, 1, sizeof(magic), file);
    if (ferror(file))
        fail(trace, strerror(errno));
    else if (trace->read_bytes == 0)
        fail(trace, "it is empty");
    else if (memcmp(magic, GCA_TRACE_MAGIC, trace->read_bytes) != 0)
        fail(trace,
             "it is not a trace: run a client of heap.h with GCADVISOR_TRACE=FILE to get one");
    else if (read_exactly(trace, &version, sizeof(version)) &&
             le32toh(version) != GCA_TRACE_VERSION)
        snprintf(trace->error, sizeof(trace->error),
                 "it is a trace of version %" PRIu32 ", and this release reads version %u",
                 le32toh(version), GCA_TRACE_VERSION);
    return trace;
}

void trace_close(struct trace *trace)
{
    gca_types_close(&trace->types);
    free(trace->block.items);
    free(trace->modules.items);
    free(trace->sites.items);
    free(trace->objects.items);
    free(trace->root_counts.items);
    free(trace);
}
