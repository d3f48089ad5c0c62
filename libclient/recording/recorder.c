/* Turns what the heap reports into events, and decides when to write them out. */
#include "recording/recorder.h"

#include "heap/collect.h"
#include "heap/lifecycle.h"
#include "heap/world.h"
#include "recording/catalog.h"
#include "recording/merlin.h"
#include "recording/writes.h"

#include <errno.h>
#include <stdlib.h>

/* Timestamps and object numbers have 32 bits, and Merlin needs the highest value for itself. */
#define COUNT_MAX (UINT32_MAX - 2)

/* A flush visits every object, so it waits for MIN + PER_OBJECT * objects bytes of events. */
#define WAITING_BYTES_MIN (4 * MIB)
#define WAITING_BYTES_PER_OBJECT 16

/*
 * In the trace, objects held by ephemerons or finalizers die only at a collection. To bound that
 * error, collect after every max(object bytes / WEAK_DIVISOR, WEAK_BYTES_MIN) bytes allocated.
 */
#define WEAK_DIVISOR 8
#define WEAK_BYTES_MIN (128 * KIB)

/* At exit, wait this long for the heap's lock: longer than any collection should take. */
#define EXIT_WAIT_NS (10 * SECOND)

/* Object numbers. The key is 0 unless this is an ephemeron that a collection could clear. */
struct recorded_ephemeron {
    uint32_t key, value;
};

struct gca_recorder {
    struct gca_observer observer; /* first, so that the pointers convert */
    struct gca_heap *heap;
    struct gca_output output;
    struct gca_events events;
    struct gca_objects objects;
    struct gca_catalog catalog;
    struct gca_root_log roots;
    struct gca_write_log writes;
    struct gca_vector ephemerons; /* struct recorded_ephemeron, by object number */
    int64_t finalizers;           /* that have yet to run */
    uint64_t allocated_bytes;     /* since the last collection */
};

static struct gca_recorder *recorder_of(struct gca_observer *observer)
{
    return (struct gca_recorder *)(void *)observer;
}

static void flush(struct gca_recorder *recorder, bool exact_roots)
{
    struct recorded_ephemeron *known = recorder->ephemerons.items;
    int saved_errno = errno;
    size_t kept = 0;

    gca_merlin_flush(&recorder->events, &recorder->objects, &recorder->roots, recorder->heap,
                     exact_roots);
    for (uint32_t number = 0; number < recorder->ephemerons.count; number++) {
        if (known[number].key && gca_recorded(&recorder->objects, number)->address)
            kept = number + 1;
        else
            known[number].key = 0;
    }
    recorder->ephemerons.count = kept;
    errno = saved_errno;
}

/* Bounds the waiting events, in a program that goes a long time without a collection. */
static void flush_if_full(struct gca_recorder *recorder)
{
    if (recorder->output.active &&
        recorder->events.bytes.count >
            WAITING_BYTES_MIN + recorder->objects.table.count * WAITING_BYTES_PER_OBJECT)
        flush(recorder, false);
}

static void record_roots(struct gca_mutator *mutator)
{
    struct gca_recorder *recorder = recorder_of(mutator->heap->observer);

    if (recorder->output.active) {
        gca_write_log_settle(&recorder->writes);
        gca_root_log_update(&recorder->roots, mutator);
    }
    flush_if_full(recorder);
}

static void record_end_of_stack(struct gca_observer *observer, struct gca_fiber *fiber)
{
    struct gca_recorder *recorder = recorder_of(observer);

    if (recorder->output.active)
        gca_root_log_end_stack(&recorder->roots, fiber);
}

static void record_hold(struct gca_observer *observer, char *object, bool held)
{
    struct gca_recorder *recorder = recorder_of(observer);

    if (recorder->output.active)
        gca_root_log_hold(&recorder->roots, object, held);
    flush_if_full(recorder);
}

static void record_finalizer(struct gca_observer *observer, char *object, bool added)
{
    recorder_of(observer)->finalizers += added ? 1 : -1;
    record_hold(observer, object, added);
}

static bool collection_is_due(struct gca_heap *heap)
{
    const struct gca_recorder *recorder = recorder_of(heap->observer);
    LOCKED(heap);

    return recorder->output.active && (recorder->ephemerons.count || recorder->finalizers) &&
           recorder->allocated_bytes >
               max_u64(heap->statistics.object_bytes / WEAK_DIVISOR, WEAK_BYTES_MIN);
}

static void collect_if_due(struct gca_mutator *mutator)
{
    if (!collection_is_due(mutator->heap))
        return;
    AT_SAFEPOINT(mutator);
    gca_collect_once(mutator, GCA_FULL,
                     "the trace needs to know which weakly held objects are dead");
}

static void record_allocation(struct gca_mutator *mutator, char *object, unsigned placement,
                              struct gca_call call)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_recorder *recorder = recorder_of(heap->observer);
    const struct gca_layout *layout = gca_layout_in(heap->types.layouts, *gca_header(object));
    struct gca_output *output = &recorder->output;
    struct gca_events *events = &recorder->events;
    struct gca_vector *starts = &events->allocations;
    LOCKED(heap);

    if (!output->active)
        return;
    record_roots(mutator);
    uint32_t site = gca_site_find(&mutator->sites, layout, placement, call, gca_catalog_number_site,
                                  &recorder->catalog);
    if (recorder->objects.table.count > COUNT_MAX || starts->count > COUNT_MAX)
        gca_output_fail(output, "there are too many objects");
    uint32_t number = gca_objects_add(&recorder->objects, object);
    if (!number || !gca_vector_extend(output, starts, starts->count + 1, sizeof(size_t)))
        return;
    GCA_ITEMS(size_t, *starts)[starts->count - 1] = events->bytes.count;
    gca_put(events, GCA_EVENT_ALLOCATE);
    gca_put(events, site);
    gca_put_object(events, number);
    if (layout->type.element_bytes)
        gca_put(events, gca_length_of(object));
    events->last_born = number;
    gca_recorded(&recorder->objects, number)->timestamp = gca_events_time(events);
    recorder->allocated_bytes += gca_object_bytes(&layout->type, gca_length_of(object));
}

static void note_ephemeron(struct gca_recorder *recorder, const char *object)
{
    const struct gca_ephemeron *ephemeron = (const void *)object;
    uint32_t number = gca_number_of(&recorder->objects, object);

    if (number && gca_vector_extend(&recorder->output, &recorder->ephemerons, number + 1,
                                    sizeof(struct recorded_ephemeron)))
        GCA_ITEMS(struct recorded_ephemeron, recorder->ephemerons)
    [number] = (struct recorded_ephemeron){gca_number_of(&recorder->objects, ephemeron->key),
                                           gca_number_of(&recorder->objects, ephemeron->value)};
}

static void record_store(struct gca_observer *observer, char *object, gca_slot *slot, char *value)
{
    struct gca_recorder *recorder = recorder_of(observer);
    LOCKED(recorder->heap);
    char *before = *slot;

    __atomic_store_n(slot, value, __ATOMIC_RELEASE);
    if (!recorder->output.active)
        return;
    gca_write_log_store(&recorder->writes, object, slot, before);
    if (gca_tag_of(object) == GCA_EPHEMERON_TAG)
        note_ephemeron(recorder, object);
    flush_if_full(recorder);
}

static void record_write(struct gca_observer *observer, char *object, char *start, size_t bytes)
{
    struct gca_recorder *recorder = recorder_of(observer);
    LOCKED(recorder->heap);

    if (recorder->output.active)
        gca_write_log_expect(&recorder->writes, object, start, bytes);
}

/* In the trace an ephemeron's fields are strong. A collector's clearing shows as stores of NULL. */
static void put_cleared_ephemerons(struct gca_recorder *recorder)
{
    for (uint32_t number = 0; number < recorder->ephemerons.count; number++) {
        struct recorded_ephemeron *known =
            &GCA_ITEMS(struct recorded_ephemeron, recorder->ephemerons)[number];

        if (!known->key || *gca_slot_at(gca_recorded(&recorder->objects, number)->address,
                                        offsetof(struct gca_ephemeron, key)))
            continue;
        gca_write_log_put(&recorder->writes, number, offsetof(struct gca_ephemeron, key),
                          known->key, 0);
        gca_write_log_put(&recorder->writes, number, offsetof(struct gca_ephemeron, value),
                          known->value, 0);
        known->key = 0;
    }
}

static void record_collection(struct gca_observer *observer)
{
    struct gca_recorder *recorder = recorder_of(observer);

    if (!recorder->output.active)
        return;
    put_cleared_ephemerons(recorder);
    flush(recorder, true);
    recorder->allocated_bytes = 0;
}

/* The file is the parent's, so a forked child records nothing. */
static void stop_in_child(struct gca_observer *observer)
{
    gca_output_stop(&recorder_of(observer)->output);
}

/* Uses the roots as last recorded, because the program's own may be gone by now. */
static void complete_trace(struct gca_recorder *recorder)
{
    if (!recorder->output.active)
        return;
    gca_write_log_settle(&recorder->writes);
    gca_merlin_flush(&recorder->events, &recorder->objects, &recorder->roots, recorder->heap, true);
    gca_output_write(&recorder->output, &(unsigned char){GCA_EVENT_END}, 1);
    gca_output_flush(&recorder->output);
    gca_output_stop(&recorder->output);
}

/* The wait is bounded because exit may be called by a callback or handler that holds the lock. */
static void complete_at_exit(struct gca_observer *observer)
{
    struct gca_recorder *recorder = recorder_of(observer);
    struct timespec deadline = timespec_of(clock_ns(CLOCK_REALTIME) + EXIT_WAIT_NS);

    if (pthread_mutex_timedlock(&recorder->heap->lock, &deadline) != 0)
        return;
    complete_trace(recorder);
    gca_heap_unlock(&recorder->heap);
}

static void destroy(struct gca_observer *observer)
{
    complete_trace(recorder_of(observer));
    gca_recorder_free(recorder_of(observer));
}

struct gca_recorder *gca_recorder_open(const char *path)
{
    struct gca_recorder *recorder = calloc(1, sizeof(*recorder));

    if (recorder && gca_output_open(&recorder->output, path))
        return recorder;
    gca_recorder_free(recorder);
    return NULL;
}

void gca_recorder_begin(struct gca_recorder *recorder, struct gca_heap *heap)
{
    if (!recorder)
        return;
    recorder->observer = (struct gca_observer){
        .will_allocate = collect_if_due,
        .allocated = record_allocation,
        .store = record_store,
        .will_write = record_write,
        .safepoint = record_roots,
        .stack_ended = record_end_of_stack,
        .pin_changed = record_hold,
        .finalizer_changed = record_finalizer,
        .collected = record_collection,
        .forked = stop_in_child,
        .exiting = complete_at_exit,
        .destroy = destroy,
    };
    recorder->heap = heap;
    recorder->events.output = &recorder->output;
    recorder->catalog.events = &recorder->events;
    gca_objects_open(&recorder->objects, &recorder->output, &heap->arena);
    gca_root_log_open(&recorder->roots, &recorder->events, &recorder->objects);
    gca_write_log_open(&recorder->writes, heap, &recorder->events, &recorder->objects);
    gca_heap_observe(heap, &recorder->observer);
}

void gca_recorder_free(struct gca_recorder *recorder)
{
    if (!recorder)
        return;
    gca_root_log_close(&recorder->roots);
    gca_write_log_close(&recorder->writes);
    gca_catalog_close(&recorder->catalog);
    gca_objects_close(&recorder->objects);
    free(recorder->events.bytes.items);
    free(recorder->events.allocations.items);
    free(recorder->ephemerons.items);
    gca_output_free(&recorder->output);
    free(recorder);
}

size_t gca_recorder_waiting_bytes(const struct gca_heap *heap)
{
    return recorder_of(heap->observer)->events.bytes.count;
}
