/* Runs one collection: gather dirty cards, threaten, mark, process weak references, sweep. */
#include "collectors/marksweep/collection.h"

#include "collectors/marksweep/fault_cost.h"
#include "collectors/marksweep/sweep.h"
#include "heap/budget.h"
#include "heap/collect.h"
#include "system/check.h"
#include "system/cpus.h"

#include <sched.h>
#include <unistd.h>

/* Marking less than this is not worth starting threads for. */
#define PARALLEL_MIN_BYTES (8 * MIB)
/* Unless the user asks for more, we take no more processors than this from other programs. */
#define DEFAULT_MARKERS_MAX 4

void gca_marksweep_collect_if_due(struct gca_mutator *mutator, uint64_t bytes)
{
    struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);

    if (gca_incremental_is_active(&gc->incremental)) {
        if (gca_incremental_step(&gc->incremental, mutator, bytes))
            gca_collect_once(mutator, GCA_PARTIAL, "incremental marking is complete");
    } else if (gca_cards_are_tracked(&gc->space.cards)) {
        if (gca_generations_incremental_is_due(&gc->generations))
            gca_incremental_begin(&gc->incremental, &gc->roots, mutator);
        else if (gca_generations_nursery_is_full(&gc->generations, bytes))
            gca_collect_once(mutator, GCA_PARTIAL, "the nursery is full");
    }
}

/* Mark on one thread unless `markers=N` is set or the host allows more. */
unsigned gca_marksweep_most_markers(const struct gca_marksweep *gc)
{
    uint64_t wanted = gc->config.markers;

    if (!wanted)
        wanted = gc->host ? gc->host->markers() : 1;
    if (wanted)
        return (unsigned)min_u64(wanted, GCA_MARKERS_MAX);
    return (unsigned)min_u64(gca_allowed_cpus(), DEFAULT_MARKERS_MAX);
}

/* A marker that waits for a processor holds up the others. So unless a number was asked for, use
 * only the idle processors, and those of the threads that are about to be suspended. */
static unsigned count_markers(const struct gca_marksweep *gc)
{
    const struct gca_heap *heap = gc->space.heap;

    if (!gc->config.markers && heap->statistics.object_bytes < PARALLEL_MIN_BYTES)
        return 1;
    unsigned most = gca_marksweep_most_markers(gc);
    if (most == 1 || gc->config.markers || gc->host->markers())
        return most;
    return (unsigned)clamp(sat_add(gca_idle_cpus(), heap->world.running), 1, most);
}

static bool expects_much_marking(const struct gca_marksweep *gc, enum gca_depth depth)
{
    if (depth == GCA_FULL)
        return true;
    return !gca_incremental_is_active(&gc->incremental) &&
           (gca_generations_choose_boundary(&gc->generations) == GCA_FULL_BOUNDARY ||
            gc->generations.promoted_bytes > PARALLEL_MIN_BYTES);
}

void gca_marksweep_prepare(struct gca_collector *collector, enum gca_depth depth)
{
    struct gca_marksweep *gc = gca_marksweep_of(collector);

    if (gc->host)
        gc->host->collection_begins();
    if (expects_much_marking(gc, depth))
        gc->marker_threads = gca_marker_threads_start(&gc->marking, count_markers(gc));
}

void gca_marksweep_conclude(struct gca_collector *collector)
{
    struct gca_marksweep *gc = gca_marksweep_of(collector);

    gca_marker_threads_stop(gc->marker_threads);
    gc->marker_threads = NULL;
    gca_sweep_disclaimed(&gc->space);
}

/* Returns the bytes that are threatened. */
static uint64_t begin_marking(struct gca_marksweep *gc, uint64_t boundary, bool ends_incremental)
{
    if (ends_incremental || gca_cards_are_tracked(&gc->space.cards))
        gca_card_protection_gather(&gc->space.protection);
    if (ends_incremental) {
        gca_incremental_remark(&gc->incremental);
        return sat_sub(gc->space.heap->statistics.object_bytes, gc->space.black_bytes);
    }
    if (boundary == GCA_FULL_BOUNDARY)
        gca_marking_abandon(&gc->marking);
    return gca_root_marking_begin(&gc->roots, boundary);
}

static void finish_marking(struct gca_marksweep *gc, bool threatens_old)
{
    gca_marker_threads_drain(gc->marker_threads, &gc->marking);
    gca_predictor_update(&gc->space.predictor, &gc->space.table);
    if (gc->host)
        gc->host->marking_ended(gc->marking.markers, threatens_old);
    else
        gca_weak_process(gc->space.heap, &gc->marking, &gc->finalizers, threatens_old);
    gca_cards_summarize_targets(&gc->space.cards);
    gca_incremental_end(&gc->incremental);
}

static uint64_t take_new_faults(struct gca_marksweep *gc)
{
    uint64_t before = gc->faults_seen;

    gc->faults_seen = gca_minor_fault_count();
    return gc->faults_seen - before;
}

static bool has_always_dirty_kind(const struct gca_kinds *kinds)
{
    for (size_t i = 0; i < COUNT_OF(kinds->list); i++)
        if (kinds->list[i].always_dirty)
            return true;
    return false;
}

/* Reports the collection to the trial, and turns dirty-page tracking on or off as it decides. */
static void update_trial(struct gca_marksweep *gc, const struct gca_collection_stats *stats,
                         uint64_t start_ns)
{
    struct gca_cell_space *space = &gc->space;
    bool was_running = gc->trial.running;
    struct gca_partial_trial_sample sample = {
        .full = stats->full,
        .pause_ns = clock_ns(CLOCK_MONOTONIC) - start_ns - stats->sweep_ns,
        .mutator_ns = start_ns - gc->generations.resumed_ns,
        .survived_bytes = stats->survived_bytes,
        .allocated_bytes = space->claimed_bytes,
        .allowance_bytes = gca_generations_allowance_bytes(&gc->generations),
        .page_bytes = (uint64_t)getpagesize(),
        .faults = was_running ? take_new_faults(gc) : 0,
    };

    if (gca_partial_trial_needs_fault_cost(&gc->trial, &sample))
        sample.fault_ns = gca_minor_fault_ns();
    gca_partial_trial_update(&gc->trial, &sample);
    /* A partial collection would run the program's scanning code on old garbage, whose memory
     * outside the heap the program may have freed. */
    if (has_always_dirty_kind(&space->kinds))
        gc->trial = (struct gca_partial_trial){0};
    space->cards.paused = !gc->trial.running;
    if (was_running && !gc->trial.running)
        gca_dirty_pages_close(&space->protection.pages);
    if (!was_running && gc->trial.running) {
        gc->faults_seen = gca_minor_fault_count();
        /* The F values are stale. This makes every card dirty, so that cleaning renews them. */
        if (space->cards.keeps_times)
            gca_card_protection_gather(&space->protection);
    }
}

static void begin_next_cycle(struct gca_marksweep *gc, uint64_t boundary, uint64_t start_ns)
{
    gca_cards_clean_all(&gc->space.cards);
    GCA_RUN_CHECK(gca_cards_check(&gc->space.cards, gc->space.now));
    gca_card_protection_renew(&gc->space.protection, false);
    gca_generations_note_collection(&gc->generations, boundary, start_ns,
                                    clock_ns(CLOCK_MONOTONIC));
    gca_cell_space_advance_time(&gc->space);
}

struct gca_collection_stats gca_marksweep_collect(struct gca_collector *collector,
                                                  enum gca_depth depth)
{
    struct gca_marksweep *gc = gca_marksweep_of(collector);
    struct gca_cell_space *space = &gc->space;
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);
    bool incremental = gca_incremental_is_active(&gc->incremental);
    /* A full collection, or one back to a given time, must also free what has died since
     * incremental marking began. It therefore abandons that marking and starts again. */
    bool ends_incremental =
        incremental && depth == GCA_PARTIAL && gc->generations.requested_boundary == UNLIMITED;
    uint64_t boundary = depth == GCA_FULL || incremental
                            ? GCA_FULL_BOUNDARY
                            : gca_generations_choose_boundary(&gc->generations);
    uint64_t unexamined_bytes = ends_incremental ? space->black_bytes : 0;
    bool full = boundary == GCA_FULL_BOUNDARY;
    struct gca_collection_stats stats = {.full = full, .young = !full, .ends_cycle = full};

    GCA_RUN_CHECK(gca_cell_space_check(space));
    gc->collecting = true;
    uint64_t threatened_bytes = begin_marking(gc, boundary, ends_incremental);
    finish_marking(gc, boundary < space->now);
    gc->collecting = false;
    GCA_RUN_CHECK(gca_marking_check(&gc->marking));

    uint64_t marked_ns = clock_ns(CLOCK_MONOTONIC), freed_bytes = gca_sweep(space);
    GCA_RUN_CHECK(gca_sweep_check(&space->table));
    stats.sweep_ns = clock_ns(CLOCK_MONOTONIC) - marked_ns;
    stats.examined_bytes = max_u64(threatened_bytes, freed_bytes);
    stats.survived_bytes = stats.examined_bytes - freed_bytes;

    uint64_t live_bytes = sat_sub(gca_budget_footprint(space->heap), unexamined_bytes);
    stats.live_frames = (uint32_t)((live_bytes + GCA_FRAME - 1) / GCA_FRAME);
    if (gc->uses_trial)
        update_trial(gc, &stats, start_ns);
    begin_next_cycle(gc, boundary, start_ns);
    gca_clear_dead_stack();
    return stats;
}
