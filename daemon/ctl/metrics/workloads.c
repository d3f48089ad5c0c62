/* Adds each heap, and what it has done since the last sample, to its workload. Pure. */
#include "ctl/metrics/workloads.h"

#include "ctl/collection_time.h"
#include "ctl/errors.h"
#include "ctl/metrics/limit_index.h"

#include <stdlib.h>
#include <string.h>

/* Longer than the 5 minutes that the kubelet waits at most before it restarts a container. */
#define WORKLOAD_LINGER_NS (600 * SECOND)
/* A heap has room while its share is at least this many times its live data. */
#define ROOMY_FACTOR 2

struct heap_reading {
    uint64_t id, pid;
    uint64_t collections, pause_ns;
    struct collection_time time;
};

static const struct series_kind workload_kind = {labels_of_workload, sizeof(struct control_heap),
                                                 sizeof(struct workload_figures),
                                                 WORKLOAD_LINGER_NS};

void workloads_init(struct workloads *workloads, uint64_t most)
{
    *workloads = (struct workloads){0};
    series_set_init(&workloads->set, &workload_kind, most);
}

void workloads_free(struct workloads *workloads)
{
    series_set_free(&workloads->set);
    free(workloads->readings);
}

static int by_heap_id(const void *a, const void *b)
{
    uint64_t first = ((const struct heap_reading *)a)->id,
             second = ((const struct heap_reading *)b)->id;

    return (first > second) - (first < second);
}

/* A restarted daemon gives out the same ids again, so the rest must agree too. */
static const struct heap_reading *find_earlier(const struct workloads *workloads,
                                               const struct heap_reading *reading)
{
    const struct heap_reading *earlier =
        workloads->readings ? bsearch(reading, workloads->readings, workloads->reading_count,
                                      sizeof(*reading), by_heap_id)
                            : NULL;

    return earlier && earlier->pid == reading->pid &&
                   earlier->collections <= reading->collections &&
                   earlier->pause_ns <= reading->pause_ns
               ? earlier
               : NULL;
}

/* Fills in `reading`, and returns what the heap has done in the `elapsed_ns` since the last sample.
 */
static struct heap_reading read_heap(const struct workloads *workloads,
                                     const struct control_heap *heap, uint64_t elapsed_ns,
                                     struct heap_reading *reading)
{
    const struct gca_statistics *statistics = &heap->statistics;

    *reading = (struct heap_reading){heap->id, heap->pid, statistics->collections,
                                     statistics->pause_total_ns};
    const struct heap_reading *earlier = find_earlier(workloads, reading);
    if (!earlier) {
        reading->time = collection_time_start(statistics);
        /* An older heap has come back after a restart of the daemon or of the exporter. Its totals
         * may have been counted already, and would show as a burst of collections. */
        return statistics->age_ns && statistics->age_ns <= elapsed_ns ? *reading
                                                                      : (struct heap_reading){0};
    }
    reading->time = earlier->time;
    collection_time_advance(&reading->time, statistics, elapsed_ns);
    return (struct heap_reading){.collections = reading->collections - earlier->collections,
                                 .pause_ns = reading->pause_ns - earlier->pause_ns};
}

/* ZGC's time is the sum over workers that run beside the program, and on many processors a healthy
 * heap's exceeds the time that passes. They hold the program up only when the heap lacks room. */
static bool collects_without_delay(const struct control_heap *heap)
{
    return strcmp(heap->collector, "jvm-zgc") == 0 &&
           heap->statistics.live_bytes <= heap->statistics.share_bytes / ROOMY_FACTOR;
}

/* Rounds, since 0.5 may have been computed as a hair less, as with a fused multiply-add. */
static uint64_t to_billionths(double ratio)
{
    return sat_from_double(ratio * BILLIONTHS + 0.5);
}

static void add_heap(struct workload_gauges *now, const struct control_heap *heap,
                     struct heap_limits limits, const struct collection_time *time)
{
    const struct gca_statistics *statistics = &heap->statistics;
    double recent_share = collects_without_delay(heap) ? 0 : collection_time_share(time);

    now->heaps++;
    now->heap_bytes = sat_add(now->heap_bytes, statistics->heap_bytes);
    now->live_bytes = sat_add(now->live_bytes, statistics->live_bytes);
    now->peak_live_bytes =
        sat_add(now->peak_live_bytes, max_u64(statistics->peak_live_bytes, statistics->live_bytes));
    now->limit_bytes = min_u64(now->limit_bytes, limits.lowest_bytes);
    now->live_billionths = max_u64(now->live_billionths, to_billionths(limits.live_ratio));
    /* A sum would blame many healthy heaps, and a mean would hide one that thrashes among them. */
    now->collection_billionths = max_u64(now->collection_billionths, to_billionths(recent_share));
    unadvised_count(heap, now->unadvised);
}

void workloads_update(struct workloads *workloads, const struct reply *reply, uint64_t now_ns)
{
    CLEANUP(limit_index_free) struct limit_index limits = limit_index_build(reply);
    struct heap_reading *readings =
        check_allocation(calloc(reply->heap_count + 1, sizeof(*readings)));
    uint64_t elapsed_ns = workloads->sampled_ns ? now_ns - workloads->sampled_ns : 0;
    struct series *series;

    series_set_update(&workloads->set, reply->heaps, reply->heap_count, now_ns);
    TAILQ_FOREACH(series, &workloads->set.list, link)
        ((struct workload_figures *)series->data)->now =
            (struct workload_gauges){.limit_bytes = UNLIMITED};
    for (size_t i = 0; i < reply->heap_count; i++) {
        const struct control_heap *heap = &reply->heaps[i];
        struct heap_reading change = read_heap(workloads, heap, elapsed_ns, &readings[i]);

        if (!(series = workloads->set.of_record[i]))
            continue;
        struct workload_figures *figures = (struct workload_figures *)series->data;
        figures->collections = sat_add(figures->collections, change.collections);
        figures->pause_ns = sat_add(figures->pause_ns, change.pause_ns);
        add_heap(&figures->now, heap, limit_index_look_up(&limits, heap), &readings[i].time);
    }
    free(workloads->readings);
    workloads->readings = readings;
    workloads->reading_count = reply->heap_count;
    workloads->sampled_ns = now_ns;
}
