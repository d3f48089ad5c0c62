/* Recording, Merlin's times of death, the choice of regions, and replay. */
#include "heap_fixture.h"
#include "shadow.h"

#include "collectors/table.h"
#include "ctl/tune/selection.h"
#include "ctl/tune/trials.h"
#include "recording/recorder.h"

#include <math.h>
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#define CELLS 3000

/* Records a program in a child process, because only the first heap of a process writes to exactly
 * the path given. Returns the trace, whose file is already unlinked. */
static FILE *record(void (*program)(struct fixture *f, uint64_t seed), uint64_t seed,
                    uint64_t limit_bytes)
{
    char path[] = "/tmp/gcadvisor-trace-XXXXXX";
    FILE *file = fdopen(mkstemp(path), "r");
    int status = -1;
    pid_t child = fork();

    if (child == 0) {
        setenv("GCADVISOR_TRACE", path, 1);
        setenv("CMOCKA_TEST_ABORT", "1", 1);
        {
            FIXTURE("default", limit_bytes);
            program(&f, seed);
        }
        _exit(0);
    }
    waitpid(child, &status, 0);
    unlink(path);
    assert_int_equal(status, 0);
    return file;
}

/* A random graph. make_graph builds it from real cells if it gets a fixture, and otherwise builds
 * the same graph in this model. */
struct model {
    int edges[CELLS][2], roots[ROOTS];
    int deaths[CELLS]; /* how many had been allocated when each was first unreachable */
};

/* NOLINTNEXTLINE(misc-no-recursion) */
static void mark(const struct model *model, int cell, bool *reached)
{
    if (cell < 0 || reached[cell])
        return;
    reached[cell] = true;
    mark(model, model->edges[cell][0], reached);
    mark(model, model->edges[cell][1], reached);
}

static void note_deaths(struct model *model, int now)
{
    bool reached[CELLS] = {0};

    for (size_t i = 0; i < ROOTS; i++)
        mark(model, model->roots[i], reached);
    for (int cell = 0; cell < now; cell++)
        if (!reached[cell] && !model->deaths[cell])
            model->deaths[cell] = now;
}

/* Makes more stores than the recorder buffers, while only the caller's variable holds the cell. */
static void store_for_long(struct fixture *f, struct cell *cell)
{
    for (int i = 0; i < 1500000; i++)
        gca_store(f->thread, cell, &cell->item, i % 2 ? NULL : cell);
    assert_in_range(gca_recorder_waiting_bytes(f->heap), 0, 5 * MIB);
}

static void make_graph(struct fixture *f, struct model *model, uint64_t seed)
{
    memset(model->roots, -1, sizeof(model->roots));
    for (int now = 0; now < CELLS; now++) {
        size_t place = random_below(&seed, ROOTS), source = random_below(&seed, ROOTS);
        size_t target = random_below(&seed, ROOTS), edge = random_below(&seed, 2);

        if (f) {
            if (now % 700 == 0)
                gca_collect(f->thread, GCA_FULL);
            struct cell *cell = gca_allocate(f->thread, f->cell);
            if (now % 1000 == 500)
                store_for_long(f, cell);
            gca_store(f->thread, cell, &cell->next, now % 9 ? f->root[place] : NULL);
            f->root[place] = cell;
            if (f->root[source])
                gca_store(f->thread, f->root[source], (void **)f->root[source] + edge,
                          f->root[target]);
            continue;
        }
        note_deaths(model, now);
        model->edges[now][0] = now % 9 ? model->roots[place] : -1;
        model->edges[now][1] = -1;
        model->roots[place] = now;
        if (model->roots[source] >= 0)
            model->edges[model->roots[source]][edge] = model->roots[target];
    }
}

static void graph_program(struct fixture *f, uint64_t seed)
{
    static struct model unused;

    make_graph(f, &unused, seed);
}

TEST(each_death_is_recorded_at_the_time_that_brute_force_finds)
{
    static struct model model;
    static int cell_of[CELLS + 1];
    uint64_t seed = random_seed();
    FILE *file = record(graph_program, seed, 0);
    struct trace *trace = trace_open(file);
    int now = 0, deaths = 0, expected = 0;

    make_graph(NULL, &model, seed);
    for (struct trace_event event; trace_next(trace, &event);) {
        if (event.kind == GCA_EVENT_ALLOCATE)
            cell_of[event.object] = now++;
        if (event.kind == GCA_EVENT_DEATH && now < CELLS) {
            assert_int_equal(model.deaths[cell_of[event.object]], now);
            deaths++;
        }
    }
    for (int cell = 0; cell < CELLS; cell++)
        expected += model.deaths[cell] != 0;
    assert_string_equal(trace->error, "");
    assert_true(now == CELLS && deaths == expected && deaths > CELLS / 2);
    trace_close(trace);
    fclose(file);
}

/* The older of two ephemerons is set, twice. Objects are numbered in the order of allocation. */
static void ephemeron_program(struct fixture *f, uint64_t seed)
{
    (void)seed;
    for (size_t i = 0; i < 2; i++)
        f->root[i] = gca_allocate_ephemeron(f->thread, NULL, NULL);
    for (size_t i = 2; i < 6; i++)
        f->root[i] = gca_allocate(f->thread, f->cell);
    gca_collect(f->thread, GCA_FULL);
    gca_set_ephemeron(f->thread, f->root[0], f->root[2], f->root[3]);
    gca_set_ephemeron(f->thread, f->root[0], f->root[4], f->root[5]);
    f->root[3] = f->root[4] = f->root[5] = NULL;
    gca_collect(f->thread, GCA_FULL);
}

TEST(an_ephemeron_that_was_set_loses_its_last_key_and_value_in_the_trace)
{
    FILE *file = record(ephemeron_program, 0, 0);
    struct trace *trace = trace_open(file);
    uint64_t dead = 0, clearings = 0;

    for (struct trace_event event; trace_next(trace, &event);) {
        if (event.kind == GCA_EVENT_DEATH)
            dead |= UINT64_C(1) << event.object;
        if (event.kind == GCA_EVENT_STORE && !event.value) {
            assert_int_equal(event.object, 1);
            clearings++;
        }
    }
    assert_string_equal(trace->error, "");
    assert_int_equal(clearings, 2);
    assert_int_equal(dead, 1 << 4 | 1 << 5 | 1 << 6);
    trace_close(trace);
    fclose(file);
}

static void run_shadow(struct fixture *f, struct gca_thread *thread, uint64_t seed, bool finalizers)
{
    struct shadow *shadow = shadow_new(f->heap, thread, seed);

    if (finalizers)
        shadow_allow_finalizers(shadow);
    for (int round = 0; round < 30; round++) {
        shadow_mutate(shadow, 2000);
        shadow_check(shadow, false);
    }
    assert_null(shadow_fault(shadow));
    shadow_free(shadow);
}

static void shadow_program(struct fixture *f, uint64_t seed)
{
    run_shadow(f, f->thread, seed, true);
}

static void *shadow_thread(void *fixture)
{
    static _Atomic uint64_t seed;
    struct gca_thread *thread;

    assert_int_equal(gca_attach(((struct fixture *)fixture)->heap, &thread), 0);
    run_shadow(fixture, thread, seed++, false);
    gca_detach(thread);
    return NULL;
}

static void threaded_program(struct fixture *f, uint64_t seed)
{
    pthread_t threads[3];

    (void)seed;
    gca_blocking_begin(f->thread);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_create(&threads[i], NULL, shadow_thread, f);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_join(threads[i], NULL);
    gca_blocking_end(f->thread);
}

static void assert_replays(const struct trace_summary *summary, FILE *file,
                           struct replay_options options)
{
    options.limit_bytes = 3 * summary->peak_live_bytes + 2 * MIB;
    rewind(file);

    struct replay_result result = replay(summary, file, &options, NULL);
    if (result.outcome != FINISHED || result.collections == 0)
        fail_msg("%s: outcome %d after %d collections", options.collector, result.outcome,
                 (int)result.collections);
}

TEST(every_collector_agrees_with_the_recorded_deaths)
{
    uint64_t seed = random_seed();
    CLEANUP(trials_free) struct trials studies = {0};

    trials_add_studies(&studies);
    setenv("GCADVISOR_SOCKET", "/nonexistent/socket", 1);
    for (int threaded = 0; threaded < 2; threaded++) {
        FILE *file = record(threaded ? threaded_program : shadow_program, seed, 16 * MIB);
        struct trace_summary summary;

        summary_read(&summary, file, NULL);
        assert_string_equal(summary.trace->error, "");
        for (size_t i = 0; gca_collector_example(i); i++)
            assert_replays(&summary, file, (struct replay_options){gca_collector_example(i)});
        for (size_t i = 0; i < studies.count; i++)
            assert_replays(&summary, file, studies.list.items[i].options);
        summary_free(&summary);
        fclose(file);
    }
}

static void do_nothing(struct gca_thread *thread, void *object, void *data)
{
    (void)thread, (void)object, (void)data;
}

static void weak_program(struct fixture *f, uint64_t finalizers)
{
    for (size_t i = 0; i < 4000; i++) {
        void *object = gca_allocate_array(f->thread, f->bytes, 4000);

        if (finalizers) {
            assert_int_equal(gca_add_finalizer(f->thread, object, do_nothing, NULL), 0);
            gca_run_finalizers(f->thread);
            continue;
        }
        f->root[1] = gca_allocate_ephemeron(f->thread, object, NULL);
        assert_true(push_cell(f, f->thread, &f->root[0], i));
        gca_store(f->thread, f->root[0], &f->root[0]->item, f->root[1]);
    }
}

TEST(weakly_held_objects_do_not_swell_the_live_data)
{
    for (uint64_t finalizers = 0; finalizers < 2; finalizers++) {
        FILE *file = record(weak_program, finalizers, 0);
        struct trace_summary summary;

        summary_read(&summary, file, NULL);
        assert_true(summary.allocated_bytes > 15 * MIB);
        assert_in_range(summary.peak_live_bytes, 1, MIB);
        summary_free(&summary);
        fclose(file);
    }
}

static void pinning_program(struct fixture *f, uint64_t count)
{
    static void *pinned[CELLS];

    for (size_t i = 0; i < count; i++)
        assert_int_equal(gca_pin(f->thread, pinned[i] = gca_allocate(f->thread, f->cell)), 0);
    for (size_t i = 0; i < count; i++) {
        assert_int_equal(gca_unpin(f->thread, pinned[i]), 0);
        churn(f, 256);
    }
}

TEST(a_pin_keeps_its_object_alive_and_costs_a_few_bytes_of_trace)
{
    FILE *file = record(pinning_program, CELLS, 0);
    struct trace_summary summary;

    summary_read(&summary, file, NULL);
    assert_about(summary.peak_live_bytes, CELLS * CELL_BYTES);
    assert_in_range(summary.trace->read_bytes, 1, CELLS * 40);
    summary_free(&summary);
    fclose(file);
}

/* Replays a trace that defines one type and one site, and then has these events. */
static enum outcome replay_events(const char *collector, const unsigned char *events, size_t count)
{
    unsigned char payload[64] = {GCA_EVENT_TYPE, 2, 't', 8, 0, 0, 0, GCA_EVENT_SITE, 0, 0, 0};
    uint32_t length = (uint32_t)(11 + count + 1), version = GCA_TRACE_VERSION;
    FILE *file = tmpfile();
    struct trace_summary summary;

    memcpy(payload + 11, events, count);
    uint64_t checksum = gca_trace_checksum(0, payload, length);
    fputs(GCA_TRACE_MAGIC, file);
    fwrite(&version, sizeof(version), 1, file);
    fwrite(&length, sizeof(length), 1, file);
    fwrite(&checksum, sizeof(checksum), 1, file);
    fwrite(payload, length, 1, file);
    rewind(file);
    summary_read(&summary, file, NULL);
    assert_string_equal(summary.trace->error, "");

    CLEANUP(trials_free) struct trials trials = {0};
    trials_add(&trials, collector);
    bool consistent = trials_run(&trials, &summary, file, MIB);
    enum outcome outcome = trials.list.items->result.outcome;
    assert_int_equal(consistent, outcome != DISAGREES);
    summary_free(&summary);
    fclose(file);
    return outcome;
}

TEST(a_replay_notices_a_death_that_is_missing_or_false)
{
    static const unsigned char events[] = {GCA_EVENT_ALLOCATE, 0, 3, GCA_EVENT_ROOT, 0, 0, 1,
                                           GCA_EVENT_DEATH,    2};
    const char *name;

    for (size_t i = 0; (name = gca_collector_example(i)); i++) {
        assert_int_equal(replay_events(name, events, 3), DISAGREES);
        assert_int_equal(replay_events(name, events, 7), FINISHED);
        assert_int_equal(replay_events(name, events, 9), DISAGREES);
    }
}

#define SITE(name)                                                                                 \
    static __attribute__((noinline)) void name(struct fixture *f, size_t root, uint64_t count)     \
    {                                                                                              \
        static volatile unsigned calls;                                                            \
        for (uint64_t i = 0; i < count; i++, calls++) {                                            \
            struct cell *cell = gca_allocate(f->thread, f->cell);                                  \
            gca_store(f->thread, cell, &cell->next, f->root[root]);                                \
            f->root[root] = cell;                                                                  \
        }                                                                                          \
    }

SITE(lasting)
SITE(phased)
SITE(staggered)
SITE(brief)
SITE(uneven)

static void sites_program(struct fixture *f, uint64_t rounds)
{
    lasting(f, 0, 10000);
    for (uint64_t round = 0; round < rounds; round++) {
        f->root[1] = f->root[2 + round % 2] = f->root[4] = NULL;
        phased(f, 1, 1001);
        staggered(f, 2 + round % 2, 1002);
        uneven(f, 5, 303);
        churn(f, MIB);
        brief(f, 4, 1004);
    }
}

static const struct site_summary *site_with(const struct trace_summary *summary, uint64_t objects)
{
    for (uint32_t site = 0; site < summary->trace->site_count; site++)
        if (summary->sites.items[site].objects == (double)objects)
            return &summary->sites.items[site];
    fail();
    return summary->sites.items;
}

TEST(regions_are_selected_by_the_papers_rule)
{
    static struct gca_profile profile;
    const uint64_t rounds = 20;
    FILE *file = record(sites_program, rounds, 0);
    struct trace_summary summary;

    summary_read(&summary, file, NULL);
    select_regions(&summary, &DEFAULT_SELECTION, &profile);
    assert_int_equal(profile.site_count, 2);
    assert_int_equal(site_with(&summary, rounds * 1001)->region, 1);
    assert_int_equal(site_with(&summary, 10000)->region, 2);

    /*
     * `staggered` always has two rounds' objects alive, so its region is never freed: RB is 39
     * rounds' worth and AB is 1 + 2 + ... + 20 = 210. The lifetimes of `uneven` spread evenly from
     * 0.
     */
    const struct site_summary *floating = site_with(&summary, rounds * 1002);
    const struct site_summary *spread = site_with(&summary, rounds * 303);
    assert_true(fabs(site_floating_ratio(floating) - (1 - 39.0 / 210)) < 0.01);
    assert_true(fabs(site_lifetime_deviation(spread) / site_mean_lifetime(spread) - 0.55) < 0.02);
    assert_true(site_floating_ratio(site_with(&summary, rounds * 1004)) < 0.01);
    summary_free(&summary);

    rewind(file);
    summary_read(&summary, file, NULL);
    select_regions(&summary, &(struct selection){0.9, 0.3, 0.3, 1}, &profile);
    assert_true(profile.site_count == 1 && site_with(&summary, rounds * 1002)->region == 1);
    summary_free(&summary);
    fclose(file);
}

static void hold_in_two_fibers(struct fixture *f, uint64_t seed)
{
    struct {
        struct gca_scope scope;
        void *cell;
        struct gca_fiber *fiber;
    } stacks[2];

    (void)seed;
    for (size_t i = 0; i < 2; i++) {
        stacks[i].cell = gca_allocate(f->thread, f->cell);
        gca_add_fiber(f->heap, &stacks[i], sizeof(stacks[i]), &stacks[i].fiber);
        gca_switch_fiber(f->thread, stacks[i].fiber);
        gca_scope_open(f->thread, &stacks[i].scope, &stacks[i].cell, 1);
        gca_switch_fiber(f->thread, NULL);
    }
    grow_list(f, &f->root[0], 10);
    gca_remove_fiber(stacks[0].fiber);
    grow_list(f, &f->root[0], 10);
    gca_collect(f->thread, GCA_FULL);
    gca_remove_fiber(stacks[1].fiber);
    grow_list(f, &f->root[0], 10);
    gca_collect(f->thread, GCA_FULL);
}

TEST(the_handles_of_a_suspended_fiber_are_roots_until_it_is_removed)
{
    FILE *file = record(hold_in_two_fibers, 0, 0);
    struct trace *trace = trace_open(file);
    int allocated = 0, deaths = 0;

    for (struct trace_event event; trace_next(trace, &event);) {
        allocated += event.kind == GCA_EVENT_ALLOCATE;
        if (event.kind == GCA_EVENT_DEATH)
            assert_int_equal(allocated, 2 + 10 * ++deaths);
    }
    assert_string_equal(trace->error, "");
    assert_int_equal(deaths, 2);
    trace_close(trace);
    fclose(file);
}

RUN_TESTS(T(the_handles_of_a_suspended_fiber_are_roots_until_it_is_removed),
          T(each_death_is_recorded_at_the_time_that_brute_force_finds),
          T(an_ephemeron_that_was_set_loses_its_last_key_and_value_in_the_trace),
          T(every_collector_agrees_with_the_recorded_deaths),
          T(weakly_held_objects_do_not_swell_the_live_data),
          T(a_pin_keeps_its_object_alive_and_costs_a_few_bytes_of_trace),
          T(a_replay_notices_a_death_that_is_missing_or_false),
          T(regions_are_selected_by_the_papers_rule))
