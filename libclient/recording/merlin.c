/*
 * Exact times of death. An object is stamped whenever it loses a pointer. One that is dead lived
 * until the latest stamp of any dead object that leads to it; so stamps are passed down, latest
 * first, which reaches each object once.
 */
#include "recording/state.h"

#include <stdlib.h>

#define ALIVE UINT32_MAX

struct spreading {
    struct gca_recorder *recorder;
    struct gca_vector stack; /* uint32_t */
    uint32_t stamp;
};

static void push(struct spreading *spreading, uint32_t number)
{
    struct gca_vector *stack = &spreading->stack;

    gca_recorded(spreading->recorder, number)->stamp = spreading->stamp;
    if (gca_vector_reach(spreading->recorder, stack, stack->count + 1, sizeof(number)))
        GCA_ITEMS(uint32_t, *stack)[stack->count - 1] = number;
}

static void reach(struct spreading *spreading, const char *value)
{
    uint32_t number = gca_number_of(spreading->recorder, value);

    if (number && gca_recorded(spreading->recorder, number)->stamp < spreading->stamp)
        push(spreading, number);
}

static void spread(struct spreading *spreading)
{
    while (spreading->stack.count) {
        uint32_t number = GCA_ITEMS(uint32_t, spreading->stack)[--spreading->stack.count];
        char *object = gca_recorded(spreading->recorder, number)->address;
        const struct gca_layout *layout =
            gca_layout_in(spreading->recorder->heap->types.layouts, *gca_header(object));
        const struct gca_field *element_fields = layout->fields + layout->field_count;
        char *element = gca_elements(object, layout);

        for (size_t i = 0; i < layout->field_count; i++)
            reach(spreading, *gca_slot_at(object, layout->fields[i].offset));
        for (uint64_t left = layout->element_field_count ? gca_length_of(object) : 0; left--;
             element += layout->type.element_bytes)
            for (size_t i = 0; i < layout->element_field_count; i++)
                reach(spreading, *gca_slot_at(element, element_fields[i].offset));
    }
}

static void find_the_living(struct spreading *spreading, bool exact_roots)
{
    const struct gca_recorder *recorder = spreading->recorder;
    const struct gca_vector *sets = &recorder->root_sets;

    spreading->stamp = ALIVE;
    for (uint32_t number = 1; !exact_roots && number < recorder->objects.count; number++)
        if (gca_recorded(recorder, number)->stamp == recorder->starts.count)
            reach(spreading, gca_recorded(recorder, number)->address);
    for (size_t set = 0; set < sets->count; set++) {
        const struct gca_vector *values = &GCA_ITEMS(struct gca_root_set, *sets)[set].values;

        for (size_t i = 0; i < values->count; i++)
            reach(spreading, GCA_ITEMS(char *, *values)[i]);
    }
    spread(spreading);
}

static void list_by_stamp(struct gca_recorder *recorder, uint32_t *lists)
{
    memset(lists, 0, (recorder->starts.count + 1) * sizeof(*lists));
    for (uint32_t number = (uint32_t)recorder->objects.count; --number;) {
        struct gca_recorded *object = gca_recorded(recorder, number);

        if (object->address && object->stamp != ALIVE) {
            object->next = lists[object->stamp];
            lists[object->stamp] = number;
        }
    }
}

static void date_the_dead(struct spreading *spreading, uint32_t *lists)
{
    struct gca_recorder *recorder = spreading->recorder;

    list_by_stamp(recorder, lists);
    for (spreading->stamp = (uint32_t)recorder->starts.count; spreading->stamp;
         spreading->stamp--) {
        for (uint32_t number = lists[spreading->stamp]; number;
             number = gca_recorded(recorder, number)->next)
            if (gca_recorded(recorder, number)->stamp == spreading->stamp)
                push(spreading, number);
        spread(spreading);
    }
    list_by_stamp(recorder, lists);
}

/* A death comes just before the first allocation that the object did not live to see. */
static void write_with_deaths(struct gca_recorder *recorder, const uint32_t *lists)
{
    size_t written = 0;

    for (size_t time = 0; time <= recorder->starts.count; time++) {
        bool last = time == recorder->starts.count;
        size_t end = last ? recorder->events.count : GCA_ITEMS(size_t, recorder->starts)[time];

        if (!lists[time] && !last)
            continue;
        if (end > written)
            gca_output_write(recorder, GCA_ITEMS(char, recorder->events) + written, end - written);
        written = end;
        for (uint32_t number = lists[time]; number; number = gca_recorded(recorder, number)->next) {
            unsigned char event[1 + GCA_NUMBER_BYTES_MAX] = {GCA_EVENT_DEATH};

            gca_output_write(recorder, event,
                             1 + gca_encode(event + 1, gca_distance(number, recorder->last_dead)));
            recorder->last_dead = number;
        }
    }
    recorder->events.count = recorder->starts.count = 0;
}

static void free_numbers(struct gca_recorder *recorder)
{
    recorder->first_free = 0;
    for (uint32_t number = (uint32_t)recorder->objects.count; --number;) {
        struct gca_recorded *object = gca_recorded(recorder, number);

        if (object->address && object->stamp == ALIVE) {
            object->stamp = 0;
        } else {
            *object = (struct gca_recorded){.next = recorder->first_free};
            recorder->first_free = number;
        }
    }
}

void gca_merlin_flush(struct gca_recorder *recorder, bool exact_roots)
{
    struct spreading spreading = {recorder};
    uint32_t *lists = reallocarray(NULL, recorder->starts.count + 1, sizeof(*lists));

    if (!lists) {
        gca_recorder_fail(recorder, "out of memory");
        return;
    }
    find_the_living(&spreading, exact_roots);
    date_the_dead(&spreading, lists);
    write_with_deaths(recorder, lists);
    free_numbers(recorder);
    free(spreading.stack.items);
    free(lists);
}
