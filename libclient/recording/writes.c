/* Turns stores, and the writes that follow gca_will_write, into events. */
#include "recording/writes.h"

#include "heap/bits.h"
#include "heap/fields.h"

#include <stdlib.h>
#include <sys/mman.h>

struct expected_write {
    gca_slot *slot;
    const struct gca_field *field;
    uint32_t object, before; /* object numbers */
};

struct expected_range {
    struct gca_write_log *log;
    uint32_t object;
};

static size_t bitmap_bytes(const struct gca_write_log *log)
{
    return log->heap->arena.bytes / GCA_WORD / 8;
}

static uint64_t word_of(const struct gca_write_log *log, const gca_slot *slot)
{
    return gca_offset_of(&log->heap->arena, slot) / GCA_WORD;
}

static bool is_expected(const struct gca_write_log *log, const gca_slot *slot)
{
    return log->expected.count &&
           log->is_expected[word_of(log, slot) / 64] & bit_for(word_of(log, slot));
}

static void flip_expected(struct gca_write_log *log, const gca_slot *slot)
{
    log->is_expected[word_of(log, slot) / 64] ^= bit_for(word_of(log, slot));
}

static uint32_t number_in(const struct gca_write_log *log, const struct gca_field *field,
                          gca_slot *slot)
{
    return gca_number_of(log->objects, gca_field_target(&log->heap->tagging, field, *slot));
}

static const struct gca_layout *layout_of(const struct gca_write_log *log, char *object)
{
    return gca_layout_in(log->heap->types.layouts, *gca_header(object));
}

void gca_write_log_put(struct gca_write_log *log, uint32_t object, uint64_t offset, uint32_t before,
                       uint32_t after)
{
    struct gca_events *events = log->events;

    if (!object || before == after)
        return;
    gca_recorded(log->objects, before)->timestamp = gca_events_time(events);
    gca_put(events, GCA_EVENT_STORE);
    gca_put_object(events, object);
    gca_put(events, offset / GCA_WORD);
    gca_put_object(events, after);
}

void gca_write_log_store(struct gca_write_log *log, char *object, gca_slot *slot, char *before)
{
    const struct gca_tagging *tagging = &log->heap->tagging;
    const struct gca_layout *layout = layout_of(log, object);

    if (is_expected(log, slot))
        return;
    gca_write_log_put(
        log, gca_number_of(log->objects, object), (uint64_t)((char *)slot - object),
        gca_number_of(log->objects, gca_slot_target(tagging, layout, object, slot, before)),
        gca_number_of(log->objects, gca_slot_target(tagging, layout, object, slot, *slot)));
}

/* The old target gets its timestamp now, so that a flush before the safepoint counts it as live. */
static void expect_field(void *data, const struct gca_field *field, gca_slot *slot)
{
    const struct expected_range *range = data;
    struct gca_write_log *log = range->log;
    size_t index = log->expected.count;

    if (is_expected(log, slot) || !gca_vector_extend(log->events->output, &log->expected, index + 1,
                                                     sizeof(struct expected_write)))
        return;
    struct expected_write write = {slot, field, range->object, number_in(log, field, slot)};
    GCA_ITEMS(struct expected_write, log->expected)[index] = write;
    gca_recorded(log->objects, write.before)->timestamp = gca_events_time(log->events);
    flip_expected(log, slot);
}

void gca_write_log_expect(struct gca_write_log *log, char *object, char *start, size_t bytes)
{
    struct expected_range range = {log, gca_number_of(log->objects, object)};

    if (!log->is_expected && !(log->is_expected = gca_map_table(bitmap_bytes(log))))
        gca_output_fail(log->events->output, "out of memory");
    else if (range.object)
        gca_visit_fields(layout_of(log, object), object, start, bytes, expect_field, &range);
}

void gca_write_log_settle(struct gca_write_log *log)
{
    for (size_t i = 0; i < log->expected.count; i++) {
        const struct expected_write *write = &GCA_ITEMS(struct expected_write, log->expected)[i];
        const char *object = gca_recorded(log->objects, write->object)->address;

        flip_expected(log, write->slot);
        if (object)
            gca_write_log_put(log, write->object, (uint64_t)((char *)write->slot - object),
                              write->before, number_in(log, write->field, write->slot));
    }
    log->expected.count = 0;
}

void gca_write_log_open(struct gca_write_log *log, const struct gca_heap *heap,
                        struct gca_events *events, struct gca_objects *objects)
{
    *log = (struct gca_write_log){heap, events, objects};
}

void gca_write_log_close(struct gca_write_log *log)
{
    if (log->is_expected)
        munmap(log->is_expected, bitmap_bytes(log));
    free(log->expected.items);
}
