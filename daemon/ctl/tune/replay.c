/*
 * Replays a trace's events on a heap.
 *
 * The trace names objects by number, so a table maps numbers to addresses. That table must not keep
 * objects alive, so it cannot be a root set. Instead the live objects are listed by frame, and
 * after each evacuation the objects of the condemned frames get their forwarding addresses.
 */
#include "ctl/tune/replay.h"

#include "collectors/copying/connectivity/connectivity.h"
#include "collectors/copying/copying.h"
#include "collectors/copying/evacuator.h"
#include "collectors/copying/regions/regions.h"
#include "collectors/marksweep/marksweep.h"
#include "collectors/table.h"
#include "ctl/tune/costs.h"
#include "heap/budget.h"

#include <stdlib.h>

/*
 * How often locality is sampled. It is prime, so as not to fall in step with the program's loops.
 */
#define WALK_EVERY_ALLOCATIONS 1021

/* Knuth's multiplier for a 64-bit linear congruential generator. */
#define RANDOM_MULTIPLIER UINT64_C(6364136223846793005)

/* Longer than any text that gca_choose_collector accepts, so truncation cannot make a valid one. */
#define COLLECTOR_TEXT_MAX 300

struct live_object {
    char *address;
    uint32_t next, previous; /* in the list of its frame's objects */
};

struct root_set {
    ARRAY(char *) values;
    struct gca_scope scope;
};

struct run {
    const struct trace_summary *summary;
    struct replay_result result;
    struct gca_heap *heap;
    struct gca_thread *thread;
    ARRAY(const struct gca_type *) types; /* by site */
    ARRAY(uint64_t) live_bytes;           /* by type */
    uint64_t all_live_bytes;
    unsigned region;                   /* that the profile gives to the site now allocating, or 0 */
    ARRAY(struct live_object) objects; /* by number */
    ARRAY(uint32_t) frames;            /* the first object in each frame's list */
    ARRAY(struct root_set *) root_sets;
    struct costs costs;
    uint64_t allocations, random;
    uint64_t updating_ns;         /* spent in update_addresses, and so not part of this pause */
    bool allows_floating_garbage; /* an incremental collection keeps what dies meanwhile */
};

static void link_object(struct run *run, uint32_t number, char *address)
{
    uint32_t frame = gca_frame_index(&run->heap->arena, address);

    ARRAY_ENSURE(run->frames, frame + 1);
    run->objects.items[number] = (struct live_object){address, run->frames.items[frame]};
    run->objects.items[run->frames.items[frame]].previous = number;
    run->frames.items[frame] = number;
}

static void unlink_object(struct run *run, uint32_t number)
{
    struct live_object object = run->objects.items[number];

    *(object.previous ? &run->objects.items[object.previous].next
                      : &run->frames.items[gca_frame_index(&run->heap->arena, object.address)]) =
        object.next;
    run->objects.items[object.next].previous = object.previous;
}

/* Updates the addresses of the objects in the condemned frames, after an evacuation. */
static void update_addresses(const struct gca_evacuator *trace, uint32_t frames, void *data)
{
    struct run *run = data;
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);

    run->result.peak_bytes = max_u64(run->result.peak_bytes, trace->arena->used * GCA_FRAME);
    GCA_FOR_EACH_FRAME(frame, trace->arena, frames) {
        ARRAY_ENSURE(run->frames, frame + 1);
        uint32_t next = run->frames.items[frame];

        run->frames.items[frame] = 0;
        for (uint32_t number; (number = next);) {
            char *address = run->objects.items[number].address;
            uint64_t header = *gca_header(address);

            next = run->objects.items[number].next;
            if (gca_evacuator_is_unreached(trace, address))
                run->result.outcome = DISAGREES;
            else
                link_object(run, number,
                            gca_is_forwarded(header) ? trace->arena->base + header : address);
        }
    }
    run->updating_ns += clock_ns(CLOCK_MONOTONIC) - start_ns;
}

static void on_collection(const struct gca_collection_event *event, void *data)
{
    struct run *run = data;
    struct replay_result *result = &run->result;
    uint64_t pause_ns = sat_sub(event->pause_ns, run->updating_ns);

    run->updating_ns = 0;
    result->collections++;
    result->collecting_ns += pause_ns;
    result->longest_pause_ns = max_u64(result->longest_pause_ns, pause_ns);
    result->copied_bytes += event->copied_bytes;
    result->most_survived_bytes = max_u64(result->most_survived_bytes, event->survived_bytes);
    /* The heap must hold all live data, and after a full collection nothing else. */
    if (run->heap->statistics.object_bytes < run->all_live_bytes ||
        (event->full && !run->allows_floating_garbage &&
         run->heap->statistics.object_bytes > run->all_live_bytes))
        result->outcome = DISAGREES;
}

/* An object's size as the heap's statistics count it: mark-sweep rounds up to a size class. */
static uint64_t counted_bytes(const struct run *run, uint64_t bytes)
{
    if (!gca_nonmoving_ops_of(run->heap) || bytes > GCA_SMALL_MAX)
        return bytes;
    return gca_marksweep_cell_bytes(run->heap, bytes);
}

/* The sequence of random numbers is fixed, so every collector is sampled at the same objects. */
static void sample_locality(struct run *run, const struct trace *trace)
{
    run->random = run->random * RANDOM_MULTIPLIER + 1;
    uint64_t number = (run->random >> 32) % trace->highest_object + 1;

    if (run->result.outcome == FINISHED && trace->objects.items[number].site)
        costs_walk(&run->costs, run->heap, run->objects.items[number].address);
}

static void allocate(struct run *run, const struct trace_event *event)
{
    const struct gca_type *type = run->types.items[event->site];
    unsigned requested_region = run->summary->trace->sites.items[event->site].requested_region;
    uint32_t number = gca_type_number(type->header);

    run->region = run->summary->sites.items[event->site].region;
    uint64_t start_ns = requested_region
                            ? costs_before_call(&run->costs)
                            : costs_before_allocation(&run->costs, run->thread, type, event->bytes);
    char *object = requested_region == GCA_PLACEMENT_PINNED
                       ? gca_allocate_pinned(run->thread, type, event->length)
                   : requested_region
                       ? gca_allocate_in(run->thread, type, event->length, requested_region)
                       : gca_allocate_array(run->thread, type, event->length);

    costs_after(&run->costs, start_ns);
    if (!object && run->result.outcome == FINISHED)
        run->result.outcome = DOES_NOT_FIT;
    if (!object)
        return;
    ARRAY_ENSURE(run->objects, event->object + UINT64_C(1));
    link_object(run, event->object, object);
    run->live_bytes.items[number] += event->bytes;
    run->all_live_bytes += counted_bytes(run, event->bytes);
    run->result.peak_bytes = max_u64(run->result.peak_bytes, run->heap->arena.used * GCA_FRAME);
}

static void note_death(struct run *run, const struct trace_event *event)
{
    unlink_object(run, event->object);
    run->live_bytes.items[gca_type_number(run->types.items[event->site]->header)] -= event->bytes;
    run->all_live_bytes -= counted_bytes(run, event->bytes);
}

/* The header is checked first, because a non-moving collector that wrongly reclaimed the object and
 * reused its cell would give no other sign. */
static void store(struct run *run, const struct trace_event *event)
{
    char *object = run->objects.items[event->object].address;

    if (*gca_header(object) !=
        (run->types.items[event->site]->header | (uint64_t)event->length << 32)) {
        run->result.outcome = DISAGREES;
        return;
    }
    char *value = run->objects.items[event->value].address;
    uint64_t start_ns = costs_before_store(&run->costs, run->thread, object, value);
    gca_store(run->thread, object, object + event->offset, value);
    costs_after(&run->costs, start_ns);
}

/* Grows a root set to `count` slots, and registers its new array with the heap. */
static void grow_root_set(struct run *run, uint32_t number, size_t count)
{
    struct root_set **place = &run->root_sets.items[number];
    size_t capacity = 0;

    if (!*place) {
        *place = array_grow(NULL, &capacity, 1, sizeof(**place));
        gca_scope_open(run->thread, &(*place)->scope, NULL, 0);
    }
    struct root_set *set = *place;
    gca_remove_roots(run->heap, set->values.items);
    ARRAY_ENSURE(set->values, count);
    if (number >= GCA_SET_FIRST_THREAD)
        set->scope = (struct gca_scope){set->scope.outer, set->values.items, set->values.capacity};
    else if (gca_add_roots(run->heap, set->values.items, set->values.capacity) < 0)
        run->result.outcome = DOES_NOT_FIT;
}

static void set_root(struct run *run, const struct trace_event *event)
{
    ARRAY_ENSURE(run->root_sets, event->set + 1);
    if (!run->root_sets.items[event->set] ||
        event->offset >= run->root_sets.items[event->set]->values.capacity)
        grow_root_set(run, event->set, event->offset + 1);
    run->root_sets.items[event->set]->values.items[event->offset] =
        run->objects.items[event->value].address;
}

/* Checks the sites read so far against the summary, in case the file has changed since then. */
static bool sites_match_summary(const struct run *run, const struct trace *trace, uint32_t *checked)
{
    for (; *checked < trace->site_count; ++*checked)
        if (*checked >= run->summary->trace->site_count ||
            memcmp(&trace->sites.items[*checked].layout->type,
                   &run->summary->trace->sites.items[*checked].layout->type,
                   sizeof(struct gca_type)) != 0)
            return false;
    return true;
}

static void replay_events(struct run *run, FILE *file, uint64_t max_collecting_ns,
                          progress_handler *progress)
{
    struct trace *trace = trace_open(file);
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC), blocks = 0;
    uint32_t checked = 0;

    for (struct trace_event event; run->result.outcome == FINISHED && trace_next(trace, &event);) {
        if (!sites_match_summary(run, trace, &checked))
            run->result.outcome = UNREADABLE;
        else if (event.kind == GCA_EVENT_ALLOCATE)
            allocate(run, &event);
        else if (event.kind == GCA_EVENT_STORE)
            store(run, &event);
        else if (event.kind == GCA_EVENT_ROOT)
            set_root(run, &event);
        else
            note_death(run, &event);
        if (event.kind == GCA_EVENT_ALLOCATE && ++run->allocations % WALK_EVERY_ALLOCATIONS == 0)
            sample_locality(run, trace);
        if (max_collecting_ns && run->result.collecting_ns > max_collecting_ns)
            run->result.outcome = TOO_SLOW;
        if (progress && blocks != trace->blocks)
            progress(trace->read_bytes);
        blocks = trace->blocks;
    }
    run->result.total_ns = clock_ns(CLOCK_MONOTONIC) - start_ns;
    run->result.slow_path_ns = costs_slow_path_ns(&run->costs);
    run->result.cache_miss_ns = costs_cache_miss_ns(&run->costs, run->allocations);
    if (trace->error[0])
        run->result.outcome = UNREADABLE;
    trace_close(trace);
}

static bool create_heap(struct run *run, const struct replay_options *options,
                        const struct gca_family *family)
{
    const struct trace *trace = run->summary->trace;
    const char *precise = family->precise_option;
    char collector[COLLECTOR_TEXT_MAX];
    struct gca_heap_options heap_options = {
        sizeof(heap_options), "tune",        collector, "adaptive",
        options->limit_bytes, on_collection, run};

    /* The trace has every root, and this program's own stack must keep nothing alive. */
    snprintf(collector, sizeof(collector), "%s%s%s", options->collector, precise ? "," : "",
             precise ? precise : "");
    ARRAY_ENSURE(run->types, trace->site_count + 1);
    ARRAY_ENSURE(run->objects, 1);
    if (gca_heap_create(&heap_options, &run->heap) < 0 || gca_attach(run->heap, &run->thread) < 0 ||
        !define_trace_types(run->summary, options->partitioning, run->heap, run->types.items))
        return false;
    ARRAY_ENSURE(run->live_bytes, run->heap->types.count);
    for (uint32_t site = 0; family->uses_profile && site < trace->site_count; site++)
        if (run->summary->sites.items[site].region)
            gca_regions_replay_profile(run->heap, run->types.items[site], &run->region);
    if (options->oracle)
        gca_connectivity_use_oracle(run->heap, run->live_bytes.items);
    run->allows_floating_garbage =
        gca_nonmoving_ops_of(run->heap) && gca_marksweep_is_incremental(run->heap);
    gca_copying_set_hook(run->heap, update_addresses);
    run->heap->budget.fixed_size = true;
    gca_budget_set_cap(run->heap, options->limit_bytes);
    return true;
}

struct replay_result replay(const struct trace_summary *summary, FILE *file,
                            const struct replay_options *options, progress_handler *progress)
{
    struct run run = {summary};
    struct gca_choice choice;

    if (gca_choose_collector("", options->collector, &choice) < 0 ||
        !create_heap(&run, options, choice.family))
        run.result.outcome = DOES_NOT_FIT;
    else if (summary->trace->bad_store.source && options->partitioning == AS_DECLARED &&
             choice.family->relies_on_declared_targets)
        run.result.outcome = BREAKS_DECLARATIONS;
    else
        replay_events(&run, file, options->max_collecting_ns, progress);

    struct replay_result result = run.result;
    /* One last, untimed, full collection checks that the heap ends up as the trace does. */
    if (result.outcome == FINISHED) {
        run.allows_floating_garbage = false;
        gca_collect(run.thread, GCA_FULL);
        result.outcome = run.result.outcome;
    }
    gca_heap_destroy(run.heap);
    for (size_t set = 0; set < run.root_sets.capacity; set++) {
        if (run.root_sets.items[set])
            free(run.root_sets.items[set]->values.items);
        free(run.root_sets.items[set]);
    }
    void *const arrays[] = {run.types.items, run.live_bytes.items, run.objects.items,
                            run.frames.items, run.root_sets.items};
    for (size_t i = 0; i < COUNT_OF(arrays); i++)
        free(arrays[i]);
    return result;
}
