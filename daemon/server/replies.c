/* The records behind `gcadvisorctl status` and `log`. */
#include "server/replies.h"

#include "model/domain.h"
#include "model/user.h"
#include "sensors/probe_set.h"
#include "server/heap_page.h"

#include "system/text.h"

#include <stdio.h>
#include <unistd.h>

#define SET_TEXT(field, text) gca_text_clean(field, sizeof(field), text, GCA_CGROUP_PATH_MAX)

static void describe_limits(const struct connection *connection, char text[CONTROL_TEXT_MAX])
{
    const struct daemon *daemon = connection->daemon;
    const struct process *process;
    const struct heap *heap;
    size_t hidden = 0;

    FOR_EACH_HEAP(heap, process, daemon)
        hidden += process->limits_hidden && user_may_see(connection->user, heap->user);
    if (hidden)
        snprintf(text, CONTROL_TEXT_MAX, "hidden for %zu heap%s%s", hidden, hidden == 1 ? "" : "s",
                 daemon->cgroup_view.whole ? "" : "; " CGROUP_VIEW_REMEDY);
    else
        snprintf(text, CONTROL_TEXT_MAX, "%s",
                 daemon->cgroup_view.whole ? "active" : "not all visible; " CGROUP_VIEW_REMEDY);
}

static void append_daemon(struct connection *connection)
{
    const struct daemon *daemon = connection->daemon;
    struct control_daemon record = {
        .header = GCA_HEADER(GCA_MESSAGE_DAEMON, struct control_daemon),
        .pid = (uint64_t)getpid(),
        .uptime_ns = now() - daemon->start_ns,
        .passes = daemon->passes,
        .refusals = daemon->refusals,
        .sees_all = connection->user->privileged,
        .version = GCADVISOR_VERSION,
    };

    SET_TEXT(record.bpf, probes_state(daemon->probes));
    SET_TEXT(record.io_uring, loop_io_uring_state(daemon->loop));
    SET_TEXT(record.psi, daemon->psi_state);
    SET_TEXT(record.cgroup_events, daemon->events_state);
    describe_limits(connection, record.cgroup_limits);
    connection_append(connection, &record.header);
}

static void append_level(struct connection *connection, const struct domain *domain)
{
    struct gca_psi psi = {.some_hundredths = UNLIMITED};

    domain_read_psi(domain, &psi);

    struct control_level record = {
        .header = GCA_HEADER(GCA_MESSAGE_LEVEL, struct control_level),
        .limit_bytes = domain->level.limit_bytes,
        .available_bytes = domain->level.available_bytes,
        .capacity_bytes = domain_capacity(domain),
        .swap_bytes = domain->inherited.swap_bytes,
        .heaps = domain->shown_heaps,
        .tight = domain->room.tight,
        .stall_hundredths = psi.some_hundredths,
        .surplus_bytes = domain->surplus_bytes,
        .pool_bytes = domain_pool(domain),
    };
    SET_TEXT(record.path, domain->path);
    connection_append(connection, &record.header);
}

static void append_heap(struct connection *connection, const struct heap *heap)
{
    const struct process *process = heap->process;
    const char *cgroup = process->cgroup ? process->cgroup : "";
    struct control_heap record = {
        .header = GCA_HEADER(GCA_MESSAGE_HEAP, struct control_heap),
        .id = heap->id,
        .pid = (uint32_t)process->pid,
        .uid = heap->user->uid,
        .resident_bytes = process->basis.charged.resident_bytes,
        .minor_faults = process->faults.minor,
        .major_faults = process->faults.major,
        .reclaims = process->reclaims,
        .counted_by_bpf = process->counted_by_bpf,
        .last_decision = heap->last_decision,
        .statistics = heap->statistics,
    };
    struct gca_statistics *shown = &record.statistics;
    const struct gca_grant *grant = &heap->published.grant;

    /* A client that is not asking has yet to take in the advice that it will act on next. */
    if (grant->share_bytes && shown->offered_bytes != grant->share_bytes &&
        (shown->share_bytes == 0 || minus(now(), heap->heard_ns) > SECOND / 4)) {
        shown->policy = grant->policy;
        shown->share_bytes =
            least(grant->share_bytes, shown->cap_bytes ? shown->cap_bytes : UNLIMITED);
        struct gca_grant next = {.policy = grant->policy};
        gca_grant_set_share(&next, shown->share_bytes);
        shown->thresholds = next.thresholds;
        if (grant->policy.kind == GCA_POLICY_ADAPTIVE && shown->wanted_bytes)
            gca_thresholds_start_at(&shown->thresholds, &next.thresholds,
                                    least(shown->collect_bytes, next.share_bytes));
    }
    SET_TEXT(record.name, heap->name);
    SET_TEXT(record.collector, heap->collector);
    SET_TEXT(record.cgroup, cgroup);
    SET_TEXT(record.unit, process->unit);
    connection_append(connection, &record.header);
}

void reply_status(struct connection *connection)
{
    struct daemon *daemon = connection->daemon;
    struct process *process;
    struct domain *domain;
    struct heap *heap;
    uint64_t now_ns = now();

    append_daemon(connection);
    TAILQ_FOREACH(domain, &daemon->domains, link)
        domain->shown_heaps = 0;
    FOR_EACH_HEAP(heap, process, daemon) {
        if (!user_may_see(connection->user, heap->user))
            continue;
        if (heap == LIST_FIRST(&process->heaps))
            process_read_faults(process);
        heap_page_read(heap, now_ns);
        append_heap(connection, heap);
        for (domain = process->domain; domain; domain = domain->parent)
            domain->shown_heaps++;
    }
    TAILQ_FOREACH(domain, &daemon->domains, link)
        if (domain == daemon->host || (domain->shown_heaps && domain_is_limited(domain)))
            append_level(connection, domain);
}

void reply_log(struct connection *connection, uint64_t after)
{
    struct daemon *daemon = connection->daemon;
    struct process *process;
    struct heap *heap;
    struct user *user;
    uint64_t now_ns = now();

    append_daemon(connection);
    FOR_EACH_HEAP(heap, process, daemon)
        if (user_may_see(connection->user, heap->user))
            heap_page_read(heap, now_ns);
    LIST_FOREACH(user, &daemon->users, link) {
        if (!user_may_see(connection->user, user))
            continue;
        for (uint64_t i = minus(user->logged, user->log_slots); i < user->logged; i++)
            if (user->log[i % user->log_slots].sequence > after)
                connection_append(connection, &user->log[i % user->log_slots].header);
    }
}
