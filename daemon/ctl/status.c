/* Prints the daemon's status as a table or as JSON. */
#include "ctl/status.h"

#include "ctl/arguments.h"
#include "ctl/errors.h"
#include "ctl/fixed_heaps.h"
#include "ctl/heap_match.h"
#include "ctl/json.h"
#include "ctl/terminal.h"
#include "system/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

/* Longer names are cut, so that the table fits a terminal. */
#define NAME_COLUMNS_MAX 32

static const char usage[] = "Usage: gcadvisorctl status [--json] [--socket PATH] [HEAP]\n"
                            "\n"
                            "Shows memory, and each heap's size, thresholds, faults and last "
                            "decision.\n";

static struct gca_policy_text policy_of(const struct control_heap *heap)
{
    return gca_policy_format(gca_policy_or(heap->statistics.policy, GCA_DEFAULT_POLICY));
}

/* An earlier release of the daemon passes on no peak. */
static uint64_t peak_live(const struct gca_statistics *statistics)
{
    return max_u64(statistics->peak_live_bytes, statistics->live_bytes);
}

static void add_level(struct json_object *object, const struct control_level *level)
{
    json_add_text(object, "cgroup", level->path[0] ? level->path : NULL);
    json_add_number(object, "limit_bytes", level->limit_bytes);
    json_add_number(object, "available_bytes", level->available_bytes);
    json_add_number(object, "capacity_bytes", level->capacity_bytes);
    json_add_number(object, "surplus_bytes", level->surplus_bytes);
    json_add_number(object, "surplus_limit_bytes", level->pool_bytes);
    json_add_number(object, "swap_bytes", level->swap_bytes);
    json_add_number(object, "heaps", level->heaps);
    json_add_flag(object, "tight", level->tight);
    json_add_percent(object, "stall_percent", level->stall_hundredths);
}

static const char *qos_name(uint64_t qos)
{
    static const char *const names[] = {[POD_QOS_BEST_EFFORT] = "BestEffort",
                                        [POD_QOS_BURSTABLE] = "Burstable",
                                        [POD_QOS_GUARANTEED] = "Guaranteed"};

    return qos < COUNT_OF(names) ? names[qos] : NULL;
}

static void add_pod(struct json_object *parent, const struct control_pod *pod)
{
    if (!qos_name(pod->qos)) {
        json_add_text(parent, "pod", NULL);
        return;
    }
    struct json_object *object = json_add_object(parent, "pod");
    json_add_text(object, "namespace", pod->namespace_name[0] ? pod->namespace_name : NULL);
    json_add_text(object, "name", pod->name[0] ? pod->name : NULL);
    json_add_text(object, "container", pod->container[0] ? pod->container : NULL);
    json_add_text(object, "qos", qos_name(pod->qos));
    json_add_number(object, "request_bytes", pod->request_bytes);
    json_add_text(object, "uid", pod->uid);
    json_add_text(object, "container_id", pod->container_id[0] ? pod->container_id : NULL);
}

void status_add_place(struct json_object *object, const char *unit, const char *cgroup,
                      const struct control_pod *pod)
{
    json_add_text(object, "unit", unit[0] ? unit : NULL);
    json_add_text(object, "cgroup", cgroup[0] ? cgroup : NULL);
    add_pod(object, pod);
}

static void add_heap(struct json_object *object, const void *item)
{
    const struct control_heap *heap = item;
    const struct gca_statistics *statistics = &heap->statistics;

    json_add_number(object, "id", heap->id);
    json_add_number(object, "pid", heap->pid);
    json_add_number(object, "uid", heap->uid);
    json_add_text(object, "name", heap->name);
    json_add_text(object, "collector", heap->collector);
    json_add_text(object, "collector_reason",
                  heap->collector_reason[0] ? heap->collector_reason : NULL);
    json_add_text(object, "policy", policy_of(heap).text);
    status_add_place(object, heap->unit, heap->cgroup, &heap->pod);
    json_add_number(object, "heap_bytes", statistics->heap_bytes);
    json_add_number(object, "used_bytes", statistics->used_bytes);
    json_add_number(object, "live_bytes", statistics->live_bytes);
    json_add_number(object, "peak_live_bytes", peak_live(statistics));
    json_add_number(object, "capacity_bytes", statistics->capacity_bytes);
    json_add_number(object, "share_bytes", statistics->share_bytes);
    json_add_number(object, "target_bytes",
                    statistics->target_bytes ? statistics->target_bytes : UNLIMITED);
    json_add_number(object, "surplus_bytes",
                    statistics->borrows ? statistics->surplus_bytes : UNLIMITED);
    json_add_number(object, "surplus_limit_bytes",
                    statistics->borrows ? statistics->loan_bytes : UNLIMITED);
    json_add_number(object, "process_bytes", heap->resident_bytes);

    struct json_object *thresholds = json_add_array(object, "thresholds");
    for (size_t i = 0; i < statistics->thresholds.count; i++)
        json_append_number(thresholds, statistics->thresholds.bytes[i]);

    json_add_number(object, "collections", statistics->collections);
    json_add_number(object, "pause_total_ns", statistics->pause_total_ns);
    json_add_number(object, "pause_max_ns", statistics->pause_max_ns);
    json_add_number(object, "age_ns", statistics->age_ns ? statistics->age_ns : UNLIMITED);
    json_add_percent(object, "collection_percent", gca_collection_hundredths(statistics));
    json_add_number(object, "minor_faults", heap->minor_faults);
    json_add_number(object, "major_faults", heap->major_faults);
    json_add_number(object, "reclaims",
                    heap->counted_by_bpf || heap->reclaims ? heap->reclaims : UNLIMITED);
    json_add_text(object, "fault_source", heap->counted_by_bpf ? "bpf" : "proc");
    json_add_decision(json_add_object(object, "last_decision"), &heap->last_decision);
}

static void print_json(const struct reply *reply, const char *word)
{
    struct json_object *root = json_new();
    struct json_object *daemon = json_add_object(root, "daemon");
    struct json_object *sources = json_add_object(root, "sources");
    struct json_object *memory = json_add_array(root, "memory");
    struct json_object *heaps = json_add_array(root, "heaps");

    json_add_text(daemon, "version", reply->daemon.version);
    json_add_number(daemon, "pid", reply->daemon.pid);
    json_add_number(daemon, "uptime_usec", reply->daemon.uptime_ns / 1000);
    json_add_number(daemon, "passes", reply->daemon.passes);
    json_add_number(daemon, "refusals", reply->daemon.refusals);
    json_add_number(daemon, "oom_kills", reply->daemon.oom_kills);
    json_add_text(sources, "bpf", reply->daemon.bpf);
    json_add_text(sources, "io_uring", reply->daemon.io_uring);
    json_add_text(sources, "psi", reply->daemon.psi);
    json_add_text(sources, "cgroup_events", reply->daemon.cgroup_events);
    json_add_text(sources, "cgroup_limits",
                  reply->daemon.cgroup_limits[0] ? reply->daemon.cgroup_limits : NULL);
    json_add_text(sources, "eviction_threshold",
                  reply->daemon.eviction_threshold[0] ? reply->daemon.eviction_threshold : NULL);
    json_add_text(sources, "pods", reply->daemon.pods[0] ? reply->daemon.pods : NULL);
    for (size_t i = 0; i < reply->level_count; i++)
        add_level(json_append_object(memory), &reply->levels[i]);
    for (size_t i = 0; i < reply->heap_count; i++)
        if (word_matches_heap(word, &reply->heaps[i]))
            json_append_lazily(heaps, add_heap, &reply->heaps[i]);
    json_print(root, true);
}

static void print_source(const char *name, const char *state)
{
    printf("  %-14s %s%s%s\n", name, style(strcmp(state, "active") == 0 ? GREEN : YELLOW), state,
           style(PLAIN));
}

static void print_levels(const struct reply *reply)
{
    printf("\n%s%10s %10s %10s %10s %10s %5s %7s  %-6s %s%s\n", style(BOLD), "LIMIT", "AVAILABLE",
           "FOR HEAPS", "SURPLUS", "OF", "HEAPS", "STALLED", "STATE", "WHERE", style(PLAIN));
    for (const struct control_level *level = reply->levels;
         level < reply->levels + reply->level_count; level++) {
        char stalled[32] = "-";

        if (level->stall_hundredths != UNLIMITED)
            snprintf(stalled, sizeof(stalled), "%.1f%%", (double)level->stall_hundredths / 100);
        printf("%10s %10s %10s %10s %10s %5" PRIu64 " %7s  %s%-6s%s %s\n",
               SIZE_TEXT(level->limit_bytes), SIZE_TEXT(level->available_bytes),
               SIZE_TEXT(level->capacity_bytes), SIZE_TEXT(level->surplus_bytes),
               SIZE_TEXT(level->pool_bytes), level->heaps, stalled,
               style(level->tight ? YELLOW : GREEN), level->tight ? "tight" : "ample", style(PLAIN),
               level->path[0] ? level->path : "host");
    }
}

static void print_plan(const struct gca_statistics *statistics)
{
    if (statistics->target_bytes) {
        printf("        target: %s\n", SIZE_TEXT(statistics->target_bytes));
        return;
    }
    printf("        thresholds:");
    for (size_t i = 0; i < statistics->thresholds.count; i++)
        printf("%s %s", i ? "," : "", SIZE_TEXT(statistics->thresholds.bytes[i]));
    puts(statistics->thresholds.count ? "" : " none");
}

static void print_history(const struct gca_statistics *statistics)
{
    uint64_t hundredths = gca_collection_hundredths(statistics);
    char age[AGE_TEXT_MAX];

    if (hundredths != UNLIMITED)
        printf("        peak live data: %s; in collection: %.1f%% of %s\n",
               peak_live(statistics) ? SIZE_TEXT(peak_live(statistics)) : "not known yet",
               (double)hundredths / 100, age_text(statistics->age_ns, age));
}

static void print_pod(const struct control_pod *pod)
{
    if (!qos_name(pod->qos))
        return;
    printf("        %s pod", qos_name(pod->qos));
    if (pod->name[0])
        printf(" %s/%s", pod->namespace_name, pod->name);
    else
        printf(" %s", pod->uid);
    if (pod->container[0])
        printf(", container %s", pod->container);
    if (pod->request_bytes && pod->request_bytes != UNLIMITED)
        printf(", request %s", SIZE_TEXT(pod->request_bytes));
    putchar('\n');
}

static void print_heap(const struct control_heap *heap, int name_columns)
{
    const struct gca_statistics *statistics = &heap->statistics;
    const struct gca_decision *decision = &heap->last_decision;
    char text[GCA_DECISION_TEXT_MAX], age[AGE_TEXT_MAX];

    printf("%7u %s", heap->pid, style(BOLD));
    print_fitted(heap->name, name_columns, true);
    printf("%s %10s %10s %10s %11" PRIu64 " %9" PRIu64 " %7" PRIu64 "\n", style(PLAIN),
           SIZE_TEXT(statistics->heap_bytes), SIZE_TEXT(statistics->live_bytes),
           SIZE_TEXT(statistics->share_bytes), statistics->collections, heap->minor_faults,
           heap->major_faults);
    printf("        @%" PRIu64 ", %s, %s%s%s\n", heap->id, heap->collector, policy_of(heap).text,
           heap->unit[0] ? ", in " : "", heap->unit);
    print_pod(&heap->pod);
    if (heap->collector_reason[0])
        printf(statistics->target_bytes ? "        %s: %s\n" : "        on %s because %s\n",
               heap->collector, heap->collector_reason);
    print_history(statistics);
    print_plan(statistics);
    if (statistics->borrows)
        printf("        surplus: %s beyond %s, of %s allowed\n",
               SIZE_TEXT(statistics->surplus_bytes),
               statistics->target_bytes ? "its default size" : "stock libgc",
               SIZE_TEXT(statistics->loan_bytes));
    if (decision->number == 0) {
        puts("        no decision yet");
        return;
    }
    gca_decision_format(decision, text);
    printf("        %s ago: %s\n",
           age_text(sat_sub(clock_ns(CLOCK_REALTIME), decision->time_ns), age), text);
}

static void print_table(const struct reply *reply, const char *word)
{
    int name_columns = 4;
    char age[AGE_TEXT_MAX];

    printf("%sgcadvisord %s%s", style(BOLD), reply->daemon.version, style(PLAIN));
    if (reply->daemon.pid)
        printf(", pid %" PRIu64, reply->daemon.pid);
    printf(", up %s\n", age_text(reply->daemon.uptime_ns, age));
    print_source("BPF probes", reply->daemon.bpf);
    print_source("io_uring", reply->daemon.io_uring);
    print_source("PSI", reply->daemon.psi);
    print_source("cgroup events", reply->daemon.cgroup_events);
    if (reply->daemon.cgroup_limits[0])
        print_source("cgroup limits", reply->daemon.cgroup_limits);
    if (reply->daemon.pods[0])
        print_source("pods", reply->daemon.pods);
    if (reply->daemon.eviction_threshold[0])
        printf("  %-14s %s\n", "evictions at", reply->daemon.eviction_threshold);
    print_levels(reply);
    if (reply->heap_count == 0) {
        printf("\nNo heaps%s. Start one with: " PROGRAM " run -- COMMAND\n",
               reply->daemon.sees_all ? "" : " of yours");
        return;
    }
    for (size_t i = 0; i < reply->heap_count; i++)
        name_columns = (int)clamp((uint64_t)text_columns(reply->heaps[i].name),
                                  (uint64_t)name_columns, NAME_COLUMNS_MAX);
    printf("\n%s%7s %-*s %10s %10s %10s %11s %9s %7s%s\n", style(BOLD), "PID", name_columns, "NAME",
           "HEAP", "LIVE", "SHARE", "COLLECTIONS", "MINFLT", "MAJFLT", style(PLAIN));
    for (size_t i = 0; i < reply->heap_count; i++)
        if (word_matches_heap(word, &reply->heaps[i]))
            print_heap(&reply->heaps[i], name_columns);
}

int command_status(int argc, char **argv)
{
    const struct flag flags[] = {JSON_FLAG, SOCKET_FLAG, {0}};
    const char *word = argv[parse_command(usage, flags, argc, argv, 0, 1)];
    REPLY(reply);
    int result = query(GCA_MESSAGE_STATUS, 0, 0, &reply);
    bool found = !word;

    if (result)
        return result;
    fixed_heaps_add(&reply);
    for (size_t i = 0; i < reply.heap_count; i++)
        found |= word_matches_heap(word, &reply.heaps[i]);
    if (!found)
        return no_such_heap(word);
    if (common_flags.json)
        print_json(&reply, word);
    else
        print_table(&reply, word);
    return 0;
}
