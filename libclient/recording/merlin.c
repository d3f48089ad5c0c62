/* Marks the live objects, propagates timestamps among the dead, and merges deaths into events. */
#include "recording/merlin.h"

#include "heap/fields.h"

#include <stdlib.h>

/* As a timestamp, later than any other. So marking the live is propagation too. */
#define ALIVE UINT32_MAX

struct merlin {
    struct gca_events *events;
    struct gca_objects *objects;
    const struct gca_heap *heap;
    struct gca_vector stack; /* uint32_t: objects whose fields are yet to be visited */
    uint32_t timestamp;      /* the one being propagated */
};

static void push(struct merlin *merlin, uint32_t number)
{
    struct gca_vector *stack = &merlin->stack;

    gca_recorded(merlin->objects, number)->timestamp = merlin->timestamp;
    if (gca_vector_extend(merlin->events->output, stack, stack->count + 1, sizeof(number)))
        GCA_ITEMS(uint32_t, *stack)[stack->count - 1] = number;
}

static void visit(struct merlin *merlin, const char *value)
{
    uint32_t number = gca_number_of(merlin->objects, value);

    if (number && gca_recorded(merlin->objects, number)->timestamp < merlin->timestamp)
        push(merlin, number);
}

static void visit_field(struct merlin *merlin, char *part, const struct gca_field *field)
{
    visit(merlin,
          gca_field_target(&merlin->heap->tagging, field, *gca_slot_at(part, field->offset)));
}

static void propagate(struct merlin *merlin)
{
    while (merlin->stack.count) {
        uint32_t number = GCA_ITEMS(uint32_t, merlin->stack)[--merlin->stack.count];
        char *object = gca_recorded(merlin->objects, number)->address;
        const struct gca_layout *layout =
            gca_layout_in(merlin->heap->types.layouts, *gca_header(object));
        const struct gca_field *element_fields = layout->fields + layout->field_count;
        char *element = gca_elements(object, layout);

        for (size_t i = 0; i < layout->field_count; i++)
            visit_field(merlin, object, &layout->fields[i]);
        for (uint64_t left = layout->element_field_count ? gca_length_of(object) : 0; left--;
             element += layout->type.element_bytes)
            for (size_t i = 0; i < layout->element_field_count; i++)
                visit_field(merlin, element, &element_fields[i]);
    }
}

static void mark_live(struct merlin *merlin, const struct gca_root_log *roots, bool exact_roots)
{
    const struct gca_objects *objects = merlin->objects;
    const struct gca_vector *sets = &roots->sets;

    merlin->timestamp = ALIVE;
    for (uint32_t number = 1; !exact_roots && number < objects->table.count; number++)
        if (gca_recorded(objects, number)->timestamp == gca_events_time(merlin->events))
            visit(merlin, gca_recorded(objects, number)->address);
    for (size_t set = 0; set < sets->count; set++) {
        const struct gca_vector *values = &GCA_ITEMS(struct gca_root_set, *sets)[set].values;

        for (size_t i = 0; i < values->count; i++)
            visit(merlin, GCA_ITEMS(char *, *values)[i]);
    }
    propagate(merlin);
}

/* Bucket-sorts the dead objects: lists[t] starts the list of those with timestamp t. */
static void list_by_timestamp(const struct merlin *merlin, uint32_t *lists)
{
    const struct gca_objects *objects = merlin->objects;

    memset(lists, 0, (merlin->events->allocations.count + 1) * sizeof(*lists));
    for (uint32_t number = (uint32_t)objects->table.count; --number;) {
        struct gca_recorded *object = gca_recorded(objects, number);

        if (object->address && object->timestamp != ALIVE) {
            object->next = lists[object->timestamp];
            lists[object->timestamp] = number;
        }
    }
}

static void compute_death_times(struct merlin *merlin, uint32_t *lists)
{
    const struct gca_objects *objects = merlin->objects;

    list_by_timestamp(merlin, lists);
    for (merlin->timestamp = gca_events_time(merlin->events); merlin->timestamp;
         merlin->timestamp--) {
        for (uint32_t number = lists[merlin->timestamp]; number;
             number = gca_recorded(objects, number)->next)
            if (gca_recorded(objects, number)->timestamp == merlin->timestamp)
                push(merlin, number);
        propagate(merlin);
    }
    list_by_timestamp(merlin, lists);
}

/* Each death goes just before the first allocation at which the object was unreachable. */
static void write_with_deaths(struct gca_events *events, const struct gca_objects *objects,
                              const uint32_t *lists)
{
    size_t written = 0;

    for (size_t time = 0; time <= events->allocations.count; time++) {
        bool last = time == events->allocations.count;
        size_t end = last ? events->bytes.count : GCA_ITEMS(size_t, events->allocations)[time];

        if (!lists[time] && !last)
            continue;
        if (end > written)
            gca_output_write(events->output, GCA_ITEMS(char, events->bytes) + written,
                             end - written);
        written = end;
        for (uint32_t number = lists[time]; number; number = gca_recorded(objects, number)->next) {
            unsigned char event[1 + GCA_VARINT_BYTES_MAX] = {GCA_EVENT_DEATH};

            gca_output_write(events->output, event,
                             1 + gca_encode(event + 1, gca_distance(number, events->last_dead)));
            events->last_dead = number;
        }
    }
    events->bytes.count = events->allocations.count = 0;
}

/* Frees the dead objects' numbers, and resets the timestamps of the live for the new clock. */
static void free_numbers(struct gca_objects *objects)
{
    objects->first_free = 0;
    for (uint32_t number = (uint32_t)objects->table.count; --number;) {
        struct gca_recorded *object = gca_recorded(objects, number);

        if (object->address && object->timestamp == ALIVE) {
            object->timestamp = 0;
        } else {
            *object = (struct gca_recorded){.next = objects->first_free};
            objects->first_free = number;
        }
    }
}

void gca_merlin_flush(struct gca_events *events, struct gca_objects *objects,
                      const struct gca_root_log *roots, const struct gca_heap *heap,
                      bool exact_roots)
{
    struct merlin merlin = {events, objects, heap};
    uint32_t *lists = reallocarray(NULL, events->allocations.count + 1, sizeof(*lists));

    if (!lists) {
        gca_output_fail(events->output, "out of memory");
        return;
    }
    mark_live(&merlin, roots, exact_roots);
    compute_death_times(&merlin, lists);
    write_with_deaths(events, objects, lists);
    free_numbers(objects);
    free(merlin.stack.items);
    free(lists);
}
