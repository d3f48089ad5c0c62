/* Prints the daemon's recommendation for each workload, as text or as JSON. */
#include "ctl/recommend.h"

#include "ctl/arguments.h"
#include "ctl/errors.h"
#include "ctl/query.h"
#include "ctl/recommendation.h"
#include "ctl/status.h"
#include "ctl/terminal.h"
#include "system/text.h"

#include <stdlib.h>
#include <string.h>

static const char usage[] =
    "Usage: gcadvisorctl recommend [--json] [--socket PATH]\n"
    "\n"
    "Shows for each service or container that has had a heap: its peak live data and resident\n"
    "memory, its time in collection, the least memory limit that is safe, and the least at which\n"
    "collection takes under 5% of the time. They hold for the load that the daemon has watched.\n";

static int by_cgroup(const void *a, const void *b)
{
    return strcmp(((const struct control_workload *)a)->cgroup,
                  ((const struct control_workload *)b)->cgroup);
}

static void add_workload(struct json_object *object, const void *item)
{
    const struct control_workload *workload = item;

    json_add_text(object, "name", workload->name);
    status_add_place(object, workload->unit, workload->cgroup, &workload->pod);
    json_add_number(object, "limit_bytes", workload->limit_bytes);
    json_add_number(object, "watched_ns", workload->watched_ns);
    json_add_number(object, "running_heaps", workload->running_heaps);
    recommendation_add_json(object, &workload->recommendation);
}

static void print_json(const struct reply *reply)
{
    struct json_object *root = json_new();
    struct json_object *workloads = json_add_array(root, "workloads");

    for (size_t i = 0; i < reply->workload_count; i++)
        json_append_lazily(workloads, add_workload, &reply->workloads[i]);
    json_print(root, true);
}

static void print_workload(const struct control_workload *workload)
{
    const struct control_pod *pod = &workload->pod;
    char age[AGE_TEXT_MAX];

    fputs(style(BOLD), stdout);
    if (pod->name[0])
        printf("%s/%s%s%s", pod->namespace_name, pod->name, pod->container[0] ? ", container " : "",
               pod->container);
    else if (workload->unit[0])
        fputs(workload->unit, stdout);
    else
        fputs(workload->cgroup[0] ? workload->cgroup : "processes with no cgroup of their own",
              stdout);
    printf("%s (%s), watched for %s\n", style(PLAIN), workload->name,
           age_text(workload->watched_ns, age));
    printf("  present limit         %s\n",
           workload->limit_bytes == UNLIMITED ? "none" : SIZE_TEXT(workload->limit_bytes));
    recommendation_print(stdout, &workload->recommendation);
}

int command_recommend(int argc, char **argv)
{
    const struct flag flags[] = {JSON_FLAG, SOCKET_FLAG, {0}};
    REPLY(reply);

    parse_command(usage, flags, argc, argv, 0, 0);
    int result = query_quietly(GCA_MESSAGE_RECOMMEND, 0, 0, &reply);
    if (result && strstr(reply.problem, "unknown request type"))
        report_error("the daemon is too old to recommend limits; restart it after an upgrade");
    else if (result)
        report_error("%s", reply.problem);
    if (result)
        return result;
    if (reply.workload_count)
        qsort(reply.workloads, reply.workload_count, sizeof(*reply.workloads), by_cgroup);
    if (common_flags.json) {
        print_json(&reply);
        return 0;
    }
    if (reply.workload_count == 0)
        printf("No service or container%s has had a heap. For one command, use: " PROGRAM
               " run --summary -- COMMAND\n",
               reply.daemon.sees_all ? "" : " of yours alone");
    for (size_t i = 0; i < reply.workload_count; i++) {
        if (i)
            putchar('\n');
        print_workload(&reply.workloads[i]);
    }
    return 0;
}
