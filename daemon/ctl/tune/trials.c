/* Lists the trials, replays them, and estimates the cost of each. */
#include "ctl/tune/trials.h"

#include "collectors/table.h"
#include "ctl/tune/progress.h"

#include <sched.h>
#include <stdlib.h>

/* A replay is abandoned once its collections have taken longer than
 * ABANDON_FACTOR * (the total time of the fastest replay so far) + ABANDON_SLACK_NS.
 * The slack keeps scheduling noise from abandoning the replay of a short trace. */
#define ABANDON_FACTOR 3
#define ABANDON_SLACK_NS SECOND

static const struct trial studies[] = {
    {"declared, combined", {"connectivity", AS_DECLARED}},
    {"declared, oracle", {"connectivity", AS_DECLARED, .oracle = true}},
    {"type-dynamic, combined", {"connectivity", TYPE_DYNAMIC}},
    {"type-dynamic, oracle", {"connectivity", TYPE_DYNAMIC, .oracle = true}},
    {"site-dynamic, combined", {"connectivity", SITE_DYNAMIC}},
    {"site-dynamic, oracle", {"connectivity", SITE_DYNAMIC, .oracle = true}},
};

static void append(struct trials *trials, struct trial trial)
{
    ARRAY_ENSURE(trials->list, trials->count + 1);
    trials->list.items[trials->count++] = trial;
}

void trials_add(struct trials *trials, const char *collector)
{
    append(trials, (struct trial){collector, {collector}});
}

/* The lowest tune_order above `order`, or 0 if there is none. */
static unsigned next_tune_order(unsigned order)
{
    const struct gca_preset *preset;
    unsigned next = 0;

    for (size_t i = 0; (preset = gca_preset_at(i)); i++)
        if (preset->tune_order > order && (!next || preset->tune_order < next))
            next = preset->tune_order;
    return next;
}

void trials_add_presets(struct trials *trials)
{
    const struct gca_preset *preset;

    for (unsigned order = 0; (order = next_tune_order(order));)
        for (size_t i = 0; (preset = gca_preset_at(i)); i++)
            if (preset->tune_order == order)
                trials_add(trials, preset->text);
}

void trials_add_studies(struct trials *trials)
{
    for (size_t i = 0; i < COUNT_OF(studies); i++)
        append(trials, studies[i]);
}

/* How many of the program's threads can run at once on this machine. */
static uint64_t mutator_parallelism(const struct trace *trace)
{
    cpu_set_t allowed;
    int cpus = sched_getaffinity(0, sizeof(allowed), &allowed) == 0 ? CPU_COUNT(&allowed) : 1;

    return clamp(sat_sub(trace->root_set_count, GCA_SET_FIRST_THREAD), 1, (uint64_t)cpus);
}

bool trials_run(struct trials *trials, const struct trace_summary *summary, FILE *file,
                uint64_t limit_bytes)
{
    uint64_t fastest_ns = UNLIMITED, parallelism = mutator_parallelism(summary->trace);
    bool consistent = true;

    for (size_t i = 0; i < trials->count; i++) {
        struct trial *trial = &trials->list.items[i];
        const struct replay_result *result = &trial->result;

        trial->options.limit_bytes = limit_bytes;
        trial->options.max_collecting_ns =
            sat_add(sat_scale(fastest_ns, ABANDON_FACTOR), ABANDON_SLACK_NS);
        rewind(file);
        progress_begin_pass(trial->name);
        trial->result = replay(summary, file, &trial->options, progress_show);
        /* A collection stops every thread. The other costs are spread over the threads. */
        trial->cost_ns =
            result->collecting_ns + (result->slow_path_ns + result->cache_miss_ns) / parallelism;
        if (result->outcome == FINISHED)
            fastest_ns = min_u64(fastest_ns, result->total_ns);
        consistent &= result->outcome < DISAGREES;
    }
    return consistent;
}

static int by_cost(const void *a, const void *b)
{
    const struct trial *first = a, *second = b;

    if (first->result.outcome != second->result.outcome)
        return first->result.outcome < second->result.outcome ? -1 : 1;
    return (first->cost_ns > second->cost_ns) - (first->cost_ns < second->cost_ns);
}

void trials_sort(struct trials *trials)
{
    if (trials->count)
        qsort(trials->list.items, trials->count, sizeof(struct trial), by_cost);
}

void trials_free(struct trials *trials)
{
    free(trials->list.items);
}
