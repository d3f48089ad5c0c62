/*
 * The trace names objects by number, and the table of their addresses must keep none alive. So
 * the live ones are listed by frame, and each evacuation is followed through its condemned frames.
 */
#include "ctl/tune/replay.h"

#include "ctl/tune/costs.h"

#include "collectors/copying/connectivity/connectivity.h"
#include "collectors/copying/evacuator.h"
#include "collectors/marksweep/state.h"
#include "heap/budget.h"

#include <stdlib.h>

/* In allocations. */
#define WALK_EVERY 1021

struct placed {
    char *address;
    uint32_t next, previous; /* in its frame */
};

struct root_set {
    ARRAY(char *) values;
    struct gca_scope scope;
};

struct run {
    const struct census *census;
    struct replay_result result;
    struct gca_heap *heap;
    struct gca_thread *thread;
    ARRAY(const struct gca_type *) types; /* by site */
    ARRAY(bool) profiled;                 /* by type */
    ARRAY(uint64_t) live_bytes;           /* likewise */
    uint64_t all_live_bytes;
    ARRAY(struct placed) objects;
    ARRAY(uint32_t) frames;
    ARRAY(struct root_set *) root_sets;
    struct costs costs;
    uint64_t allocations, random;
    uint64_t following_ns; /* in the collection under way */
    bool garbage_floats;   /* what dies during an incremental collection survives it */
};

static void enlist(struct run *run, uint32_t number, char *address)
{
    uint32_t frame = gca_frame_index(&run->heap->arena, address);

    REACH(run->frames, frame + 1);
    run->objects.items[number] = (struct placed){address, run->frames.items[frame]};
    run->objects.items[run->frames.items[frame]].previous = number;
    run->frames.items[frame] = number;
}

static void delist(struct run *run, uint32_t number)
{
    struct placed gone = run->objects.items[number];

    *(gone.previous ? &run->objects.items[gone.previous].next
                    : &run->frames.items[gca_frame_index(&run->heap->arena, gone.address)]) =
        gone.next;
    run->objects.items[gone.next].previous = gone.previous;
}

static void follow(const struct gca_evacuator *trace, uint32_t frames, void *data)
{
    struct run *run = data;
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);

    run->result.peak_bytes = most(run->result.peak_bytes, trace->arena->used * GCA_FRAME);
    GCA_FOR_EACH_FRAME(frame, trace->arena, frames) {
        REACH(run->frames, frame + 1);
        uint32_t next = run->frames.items[frame];

        run->frames.items[frame] = 0;
        for (uint32_t number; (number = next);) {
            char *address = run->objects.items[number].address;
            uint64_t header = *gca_header(address);

            next = run->objects.items[number].next;
            if (gca_evacuator_is_unreached(trace, address))
                run->result.outcome = DISAGREES;
            else
                enlist(run, number,
                       gca_is_forwarded(header) ? trace->arena->base + header : address);
        }
    }
    run->following_ns += clock_ns(CLOCK_MONOTONIC) - start_ns;
}

static void on_collection(const struct gca_collection_event *event, void *data)
{
    struct run *run = data;
    struct replay_result *result = &run->result;
    uint64_t pause_ns = minus(event->pause_ns, run->following_ns);

    run->following_ns = 0;
    result->collections++;
    result->collecting_ns += pause_ns;
    result->longest_ns = most(result->longest_ns, pause_ns);
    result->copied_bytes += event->copied_bytes;
    result->largest_bytes = most(result->largest_bytes, event->survived_bytes);
    if (run->heap->statistics.object_bytes < run->all_live_bytes ||
        (event->full && !run->garbage_floats &&
         run->heap->statistics.object_bytes > run->all_live_bytes))
        result->outcome = DISAGREES;
}

/* As the heap's statistics count it. */
static uint64_t counted_bytes(const struct run *run, uint64_t bytes)
{
    if (!gca_nonmoving_ops_of(run->heap) || bytes > GCA_SMALL_MAX)
        return bytes;
    const struct gca_classes *classes = &gca_marksweep_of(run->heap->collector)->classes;
    return classes->bytes[gca_class_of(classes, bytes)];
}

/* From the same object on every collector. */
static void walk(struct run *run, const struct trace *trace)
{
    run->random = run->random * UINT64_C(6364136223846793005) + 1;
    uint64_t number = (run->random >> 32) % trace->highest_object + 1;

    if (run->result.outcome == FINISHED && trace->objects.items[number].site)
        costs_walk(&run->costs, run->heap, run->objects.items[number].address);
}

static uint32_t no_region(void *context, const struct gca_site_description *site)
{
    (void)context, (void)site;
    return 0;
}

/* A type that the profile names costs a look at the stack, whatever its site turns out to be. */
static __attribute__((noinline)) void *
allocate_profiled(struct run *run, const struct gca_type *type, size_t length, unsigned region)
{
    gca_site_find(&gca_mutator_of(run->thread)->sites, gca_layout_of(type), 0, GCA_THIS_CALL,
                  no_region, NULL);
    return gca_allocate_in(run->thread, type, length, region ? GCA_REGIONS_MAX + 1 - region : 0);
}

static void allocate(struct run *run, const struct trace_event *event)
{
    const struct gca_type *type = run->types.items[event->site];
    unsigned wish = run->census->trace->sites.items[event->site].wish;
    uint32_t number = gca_type_number(type->header);
    uint64_t start_ns = wish || run->profiled.items[number]
                            ? costs_before_call(&run->costs)
                            : costs_before_allocation(&run->costs, run->thread, type, event->bytes);
    char *object = wish == GCA_WISH_PINNED ? gca_allocate_pinned(run->thread, type, event->length)
                   : wish                  ? gca_allocate_in(run->thread, type, event->length, wish)
                   : run->profiled.items[number]
                       ? allocate_profiled(run, type, event->length,
                                           run->census->sites.items[event->site].region)
                       : gca_allocate_array(run->thread, type, event->length);

    costs_after(&run->costs, start_ns);
    if (!object && run->result.outcome == FINISHED)
        run->result.outcome = DOES_NOT_FIT;
    if (!object)
        return;
    REACH(run->objects, event->object + UINT64_C(1));
    enlist(run, event->object, object);
    run->live_bytes.items[number] += event->bytes;
    run->all_live_bytes += counted_bytes(run, event->bytes);
    run->result.peak_bytes = most(run->result.peak_bytes, run->heap->arena.used * GCA_FRAME);
}

static void bury(struct run *run, const struct trace_event *event)
{
    delist(run, event->object);
    run->live_bytes.items[gca_type_number(run->types.items[event->site]->header)] -= event->bytes;
    run->all_live_bytes -= counted_bytes(run, event->bytes);
}

/* Nothing tells when a collector that moves nothing has reused an object's place. */
static void store(struct run *run, const struct trace_event *event)
{
    char *object = run->objects.items[event->object].address;

    if ((*gca_header(object) & ~GCA_PARITY) !=
        (run->types.items[event->site]->header | (uint64_t)event->length << 32)) {
        run->result.outcome = DISAGREES;
        return;
    }
    char *value = run->objects.items[event->value].address;
    uint64_t start_ns = costs_before_store(&run->costs, run->thread, object, value);
    gca_store(run->thread, object, object + event->offset, value);
    costs_after(&run->costs, start_ns);
}

static void widen(struct run *run, uint32_t number, size_t count)
{
    struct root_set **place = &run->root_sets.items[number];
    size_t capacity = 0;

    if (!*place) {
        *place = array_grow(NULL, &capacity, 1, sizeof(**place));
        gca_scope_open(run->thread, &(*place)->scope, NULL, 0);
    }
    struct root_set *set = *place;
    gca_remove_roots(run->heap, set->values.items);
    REACH(set->values, count);
    if (number >= GCA_SET_FIRST_THREAD)
        set->scope = (struct gca_scope){set->scope.outer, set->values.items, set->values.capacity};
    else if (gca_add_roots(run->heap, set->values.items, set->values.capacity) < 0)
        run->result.outcome = DOES_NOT_FIT;
}

static void set_root(struct run *run, const struct trace_event *event)
{
    REACH(run->root_sets, event->set + 1);
    if (!run->root_sets.items[event->set] ||
        event->offset >= run->root_sets.items[event->set]->values.capacity)
        widen(run, event->set, event->offset + 1);
    run->root_sets.items[event->set]->values.items[event->offset] =
        run->objects.items[event->value].address;
}

/* The file may have changed since the census. */
static bool is_known(const struct run *run, const struct trace *trace, uint32_t *checked)
{
    for (; *checked < trace->site_count; ++*checked)
        if (*checked >= run->census->trace->site_count ||
            memcmp(&trace->sites.items[*checked].layout->type,
                   &run->census->trace->sites.items[*checked].layout->type,
                   sizeof(struct gca_type)) != 0)
            return false;
    return true;
}

static void play(struct run *run, FILE *file, uint64_t patience_ns, progress_handler *progress)
{
    struct trace *trace = trace_open(file);
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC), blocks = 0;
    uint32_t checked = 0;

    for (struct trace_event event; run->result.outcome == FINISHED && trace_next(trace, &event);) {
        if (!is_known(run, trace, &checked))
            run->result.outcome = UNREADABLE;
        else if (event.kind == GCA_EVENT_ALLOCATE)
            allocate(run, &event);
        else if (event.kind == GCA_EVENT_STORE)
            store(run, &event);
        else if (event.kind == GCA_EVENT_ROOT)
            set_root(run, &event);
        else
            bury(run, &event);
        if (event.kind == GCA_EVENT_ALLOCATE && ++run->allocations % WALK_EVERY == 0)
            walk(run, trace);
        if (patience_ns && run->result.collecting_ns > patience_ns)
            run->result.outcome = TOO_SLOW;
        if (progress && blocks != trace->blocks)
            progress(trace->read_bytes);
        blocks = trace->blocks;
    }
    run->result.total_ns = clock_ns(CLOCK_MONOTONIC) - start_ns;
    run->result.calling_ns = costs_calling_ns(&run->costs);
    run->result.reading_ns = costs_reading_ns(&run->costs, run->allocations);
    if (trace->fault[0])
        run->result.outcome = UNREADABLE;
    trace_close(trace);
}

static bool prepare(struct run *run, const struct replay_order *order)
{
    const struct trace *trace = run->census->trace;
    struct gca_heap_options options = {
        sizeof(options), "tune", order->collector, "adaptive", order->limit_bytes,
        on_collection,   run};

    REACH(run->types, trace->site_count + 1);
    REACH(run->objects, 1);
    if (gca_heap_create(&options, &run->heap) < 0 || gca_attach(run->heap, &run->thread) < 0 ||
        !replay_define_types(run->census, order->partitioning, run->heap, run->types.items))
        return false;
    REACH(run->profiled, run->heap->types.count);
    REACH(run->live_bytes, run->heap->types.count);
    for (uint32_t site = 0; run->heap->collector->lanes_are_fixed && site < trace->site_count;
         site++)
        if (run->census->sites.items[site].region)
            run->profiled.items[gca_type_number(run->types.items[site]->header)] = true;
    if (order->oracle)
        gca_connectivity_trust(run->heap, run->live_bytes.items);
    run->garbage_floats = gca_nonmoving_ops_of(run->heap) &&
                          gca_marksweep_of(run->heap->collector)->config.incremental;
    run->heap->on_evacuated = follow;
    run->heap->budget.fixed_size = true;
    gca_budget_set_cap(run->heap, order->limit_bytes);
    return true;
}

struct replay_result replay(const struct census *census, FILE *file,
                            const struct replay_order *order, progress_handler *progress)
{
    struct run run = {census};

    if (!prepare(&run, order))
        run.result.outcome = DOES_NOT_FIT;
    else if (census->trace->broken.source && order->partitioning == AS_DECLARED &&
             strcmp(gca_heap_collector(run.heap), "connectivity") == 0)
        run.result.outcome = UNSUITED;
    else
        play(&run, file, order->patience_ns, progress);

    struct replay_result result = run.result;
    if (result.outcome == FINISHED) {
        run.garbage_floats = false;
        gca_collect(run.thread, GCA_FULL);
        result.outcome = run.result.outcome;
    }
    gca_heap_destroy(run.heap);
    for (size_t set = 0; set < run.root_sets.capacity; set++) {
        if (run.root_sets.items[set])
            free(run.root_sets.items[set]->values.items);
        free(run.root_sets.items[set]);
    }
    void *const arrays[] = {run.types.items,   run.profiled.items, run.live_bytes.items,
                            run.objects.items, run.frames.items,   run.root_sets.items};
    for (size_t i = 0; i < COUNT_OF(arrays); i++)
        free(arrays[i]);
    return result;
}
