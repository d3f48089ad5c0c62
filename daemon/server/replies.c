/* Builds the records that `gcadvisorctl status` and `gcadvisorctl log` show. */
#include "server/replies.h"

#include "core/clock.h"
#include "server/heap_page.h"

#include "policy/thresholds.h"
#include "system/text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A heap that has been inactive for this long is shown with the advice that awaits it. */
#define INACTIVE_AFTER_NS (SECOND / 4)

#define SET_TEXT(field, text) gca_text_clean(field, sizeof(field), text, GCA_CGROUP_PATH_MAX)

/* The sums over the heaps below one domain that the viewer sees. */
struct seen {
    uint64_t heaps, heap_bytes, surplus_bytes;
};

static void describe_limits(const struct registry *registry, const struct peer *viewer,
                            const char *remedy, char text[CONTROL_TEXT_MAX])
{
    const struct process *process;
    const struct heap *heap;
    size_t hidden = 0;

    FOR_EACH_HEAP(heap, process, registry)
        hidden += process->limits_hidden && peer_sees(viewer, &heap->origin);
    if (hidden)
        snprintf(text, CONTROL_TEXT_MAX, "hidden for %zu heap%s%s%s", hidden,
                 hidden == 1 ? "" : "s", remedy ? "; " : "", remedy ? remedy : "");
    else if (remedy)
        snprintf(text, CONTROL_TEXT_MAX, "not all visible; %s", remedy);
    else
        snprintf(text, CONTROL_TEXT_MAX, "active");
}

static void append_daemon(const struct model *model, const struct reply_hooks *hooks,
                          struct connection *connection)
{
    const struct peer *viewer = &connection->peer;
    struct daemon_status status = hooks->status(hooks->context);
    struct control_daemon record = {
        .header = GCA_HEADER(GCA_MESSAGE_DAEMON, struct control_daemon),
        .pid = (uint64_t)getpid(),
        .uptime_ns = now() - status.start_ns,
        .passes = status.passes,
        .refusals = connection->set->refusals,
        .sees_all = viewer->sees_all,
        .version = GCADVISOR_VERSION,
        .oom_kills = viewer->sees_all ? model->kills.count : connection->user->oom_kills,
    };

    if (peer_is_confined(viewer)) {
        record.pid = record.passes = 0;
        record.refusals = connection->user->refusals;
    } else {
        SET_TEXT(record.eviction_threshold, model->domains.kubelet.eviction_state);
        SET_TEXT(record.pods, model->domains.kubelet.pods_state);
    }
    SET_TEXT(record.bpf, status.bpf_state);
    SET_TEXT(record.io_uring, loop_io_uring_state(connection->set->loop));
    SET_TEXT(record.psi, status.psi_state);
    SET_TEXT(record.cgroup_events, status.cgroup_events_state);
    describe_limits(&model->registry, viewer, status.cgroup_remedy, record.cgroup_limits);
    connection_append(connection, &record.header);
}

static void append_level(const struct reply_hooks *hooks, struct connection *connection,
                         const struct domain *domain, const struct seen *seen)
{
    const char *path = domain->parent ? peer_cgroup_of(&connection->peer, domain->path) : "";
    struct gca_psi psi = {.some_hundredths = UNLIMITED};

    if (!path)
        return;
    hooks->read_psi(domain, &psi);

    struct control_level record = {
        .header = GCA_HEADER(GCA_MESSAGE_LEVEL, struct control_level),
        .limit_bytes = domain->level.limit_bytes,
        .available_bytes = domain->level.available_bytes,
        .capacity_bytes = domain_capacity(domain),
        .swap_bytes = domain->effective.swap_bytes,
        .heaps = seen->heaps,
        .tight = domain->room.tight,
        .stall_hundredths = psi.some_hundredths,
        .surplus_bytes = domain->surplus_bytes,
        .pool_bytes = domain_pool(domain),
    };
    /* The capacity includes what other tenants' heaps hold, and the surplus what they borrow. */
    if (peer_is_confined(&connection->peer) && (!domain->parent || seen->heaps < domain->heaps)) {
        record.capacity_bytes =
            min_u64(record.limit_bytes, sat_add(record.available_bytes, seen->heap_bytes));
        record.surplus_bytes = seen->surplus_bytes;
    }
    SET_TEXT(record.path, path);
    connection_append(connection, &record.header);
}

/* A client takes in new advice only when it next asks. If it has not, and is new or inactive, show
 * the share and the thresholds that it will then act on. */
static void show_pending_advice(const struct heap *heap, struct gca_statistics *shown)
{
    const struct gca_grant *grant = &heap->published.grant;
    struct gca_grant next = {.policy = grant->policy};

    if (!grant->share_bytes || shown->offered_bytes == grant->share_bytes)
        return;
    if (shown->share_bytes && sat_sub(now(), heap->active_ns) <= INACTIVE_AFTER_NS)
        return;
    shown->policy = grant->policy;
    shown->share_bytes =
        min_u64(grant->share_bytes, shown->cap_bytes ? shown->cap_bytes : UNLIMITED);
    gca_grant_set_share(&next, shown->share_bytes);
    shown->thresholds = next.thresholds;
    if (grant->policy.kind == GCA_POLICY_ADAPTIVE && shown->wanted_bytes)
        gca_thresholds_start_at(&shown->thresholds, &next.thresholds,
                                min_u64(shown->collect_bytes, next.share_bytes));
}

static void append_heap(struct connection *connection, const struct heap *heap, uint64_t now_ns)
{
    const struct process *process = heap->process;
    const struct peer *viewer = &connection->peer;
    const char *cgroup = process->cgroup ? peer_cgroup_of(viewer, process->cgroup) : NULL;
    struct control_heap record = {
        .header = GCA_HEADER(GCA_MESSAGE_HEAP, struct control_heap),
        .id = peer_heap_id_of(viewer, &heap->origin),
        .pid = peer_pid_of(viewer, &heap->origin),
        .uid = peer_uid_of(viewer, &heap->origin),
        .resident_bytes = process->memory.charged.resident_bytes,
        .minor_faults = process->faults.minor,
        .major_faults = process->faults.major,
        .reclaims = process->reclaims,
        .counted_by_bpf = process->counted_by_bpf,
        .limits_hidden = process->limits_hidden,
        .last_decision = heap->last_decision,
        .statistics = heap->statistics,
    };

    record.statistics.age_ns = heap_age(heap, now_ns);
    show_pending_advice(heap, &record.statistics);
    domain_describe_pod(process->domain, &record.pod);
    SET_TEXT(record.name, heap->name);
    SET_TEXT(record.collector, heap->collector);
    SET_TEXT(record.collector_reason, heap->collector_reason);
    SET_TEXT(record.cgroup, cgroup ? cgroup : "");
    SET_TEXT(record.unit, process->unit);
    peer_translate_unit(viewer, record.unit);
    connection_append(connection, &record.header);
}

static void count_heap(struct seen *seen, const struct heap *heap)
{
    uint64_t resident = heap->process->memory.charged.resident_bytes;

    seen->heaps++;
    seen->heap_bytes += min_u64(heap->statistics.heap_bytes, resident);
    if (heap->published.lending != GCA_LENDING_NONE)
        seen->surplus_bytes += min_u64(heap->statistics.surplus_bytes, resident);
}

void reply_status(struct model *model, const struct reply_hooks *hooks,
                  struct connection *connection)
{
    struct process *process;
    struct domain *domain;
    struct heap *heap;
    struct seen *seen = calloc(model->domains.count, sizeof(*seen));
    uint64_t now_ns = now(), index = 0;

    if (!seen) {
        connection->reply_failed = true;
        return;
    }
    append_daemon(model, hooks, connection);
    /* The peer sees the host, and each limit above at least one heap that it may see. */
    TAILQ_FOREACH(domain, &model->domains.list, link)
        domain->tally = index++;
    FOR_EACH_HEAP(heap, process, &model->registry) {
        if (!peer_sees(&connection->peer, &heap->origin))
            continue;
        if (heap == LIST_FIRST(&process->heaps))
            hooks->count_faults(hooks->context, process);
        heap_page_read(model, heap, now_ns);
        append_heap(connection, heap, now_ns);
        for (domain = process->domain; domain; domain = domain->parent)
            count_heap(&seen[domain->tally], heap);
    }
    TAILQ_FOREACH(domain, &model->domains.list, link)
        if (domain == model->domains.host ||
            (seen[domain->tally].heaps && domain_is_limited(domain)))
            append_level(hooks, connection, domain, &seen[domain->tally]);
    free(seen);
}

static void read_visible_pages(struct model *model, const struct peer *viewer, uint64_t now_ns)
{
    struct process *process;
    struct heap *heap;

    FOR_EACH_HEAP(heap, process, &model->registry)
        if (peer_sees(viewer, &heap->origin))
            heap_page_read(model, heap, now_ns);
}

void reply_recommend(struct model *model, const struct reply_hooks *hooks,
                     struct connection *connection)
{
    const struct workload *workload;
    struct control_workload record;
    uint64_t now_ns = now();

    append_daemon(model, hooks, connection);
    read_visible_pages(model, &connection->peer, now_ns);
    hooks->read_workloads(&model->registry, 0, now_ns);
    TAILQ_FOREACH(workload, &model->registry.workloads.list, link)
        if (workload_describe(workload, &connection->peer, now_ns, &record))
            connection_append(connection, &record.header);
}

static void append_log(struct connection *connection, const struct log_ring *log, uint64_t after)
{
    union {
        struct control_entry entry;
        char bytes[GCA_REPLY_MAX];
    } copy;

    for (size_t i = 0; i < log->count; i++) {
        const struct logged_decision *record = log_ring_at(log, i);

        /* No viewer's number for an entry is higher than the daemon's. */
        if (record->entry.sequence <= after)
            continue;
        memcpy(&copy, (const char *)record + offsetof(struct logged_decision, entry),
               record->entry.header.size);
        if (peer_translate_entry(&connection->peer, &record->stamp, after, &copy.entry))
            connection_append(connection, &copy.entry.header);
    }
}

static void append_kills(struct connection *connection, const struct kill_log *log, uint64_t after)
{
    struct control_kill shown;

    for (uint64_t number = sat_sub(log->count, KILL_LOG_ENTRIES); number < log->count; number++)
        if (kill_translate(kill_log_at(log, number), &connection->peer, after, &shown))
            connection_append(connection, &shown.entry.header);
}

void reply_log(struct model *model, const struct reply_hooks *hooks, struct connection *connection,
               uint64_t after)
{
    struct user *user;
    uint64_t now_ns = now();

    append_daemon(model, hooks, connection);
    read_visible_pages(model, &connection->peer, now_ns);
    append_kills(connection, &model->kills, after);
    /* What a peer owns is charged to its own user, or to its uid if it runs in a user namespace. */
    LIST_FOREACH(user, &model->users.list, link)
        if (connection->peer.sees_all || user == connection->user ||
            (user->key.kind == USER_OF_HOST && user->key.number == connection->peer.origin.uid))
            for (size_t i = 0; i < USER_LOGS; i++)
                append_log(connection, &user->logs[i], after);
}
