/* Keeps the domain tree, and reads each domain as often as its headroom demands. */
#include "model/domain.h"

#include "sensors/sensors.h"

#include "policy/surplus.h"
#include "system/cgroup.h"
#include "system/meminfo.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#define READ_GAP_MIN_NS (4 * MILLISECOND)
#define READ_RETRY_NS (100 * MILLISECOND)
#define READ_UNLIMITED_NS (10 * SECOND) /* inotify tells of a new limit sooner */

/* Users can nest their own cgroups without end. Clients measure deeper limits for themselves. */
#define DEPTH_MAX 16

#define STALL_WINDOW_NS (200 * MILLISECOND)
#define STALL_DISTRESS 0.1

static int by_directory(const void *a, const void *b)
{
    return strcmp(((const struct domain *)a)->directory, ((const struct domain *)b)->directory);
}

static void configure(struct domain *domain)
{
    const struct config *config = &domain->daemon->config;

    domain->rule =
        domain->parent ? config_match(config, domain->version, domain->path) : config->general;
    if (domain->rule.reserve.kind == GCA_AMOUNT_UNSET)
        domain->rule.reserve = config->general.reserve;
    domain->due_ns = 0;
}

static struct domain *create(struct daemon *daemon, struct domain *parent,
                             const struct gca_cgroup *cgroup)
{
    struct domain *domain = malloc(sizeof(*domain));

    if (!domain)
        return NULL;
    *domain = (struct domain){
        .daemon = daemon,
        .parent = parent,
        .path = "",
        .level = {.limit_bytes = UNLIMITED, .available_bytes = UNLIMITED, .swap_bytes = UNLIMITED},
        .room.capacity_bytes = UNLIMITED,
        .notifier = -1,
        .trigger.fd = -1,
    };
    if (cgroup) {
        domain->directory = strdup(cgroup->directory);
        if (!domain->directory || !tsearch(domain, &daemon->domain_by_directory, by_directory)) {
            free(domain->directory);
            free(domain);
            return NULL;
        }
        domain->path = gca_cgroup_is_top(cgroup) ? "/" : domain->directory + cgroup->mount_length;
        domain->version = cgroup->version;
        parent->holders++;
    }
    TAILQ_INSERT_TAIL(&daemon->domains, domain, link);
    daemon->domain_count++;
    configure(domain);
    sensors_watch(domain);
    return domain;
}

int domains_start(struct daemon *daemon)
{
    TAILQ_INIT(&daemon->domains);
    daemon->host = create(daemon, NULL, NULL);
    if (!daemon->host)
        return -ENOMEM;
    daemon->host->holders = 1;
    return gca_meminfo_read("", &daemon->host->level);
}

struct domain *domain_hold(struct daemon *daemon, const struct gca_cgroup *cgroup)
{
    struct domain *domain = daemon->host;

    domain->holders++;
    if (!cgroup)
        return domain;

    /* Down from the mount point, one component at a time. */
    struct gca_cgroup at = *cgroup;
    for (size_t end = at.mount_length, depth = 0;;
         end += 1 + strcspn(cgroup->directory + end + 1, "/")) {
        at.directory[end] = '\0';
        struct domain **found = tfind(&(struct domain){.directory = at.directory},
                                      &daemon->domain_by_directory, by_directory);
        struct domain *child = found ? *found : create(daemon, domain, &at);

        if (child)
            child->holders++;
        domain_release(domain);
        domain = child;
        if (!domain || depth++ == DEPTH_MAX || !(at.directory[end] = cgroup->directory[end]))
            return domain;
    }
}

void domain_release(struct domain *domain)
{
    while (domain && --domain->holders == 0) {
        struct daemon *daemon = domain->daemon;
        struct domain *parent = domain->parent;

        sensors_unwatch(domain);
        if (domain->directory)
            tdelete(domain, &daemon->domain_by_directory, by_directory);
        TAILQ_REMOVE(&daemon->domains, domain, link);
        daemon->domain_count--;
        free(domain->directory);
        free(domain);
        domain = parent;
    }
}

void domains_reconfigure(struct daemon *daemon)
{
    struct domain *domain;

    TAILQ_FOREACH(domain, &daemon->domains, link)
        configure(domain);
    daemon->pass_wanted = true;
}

void domains_expire_limits(struct daemon *daemon)
{
    struct domain *domain;

    TAILQ_FOREACH(domain, &daemon->domains, link)
        if (domain_is_limited(domain))
            domain->due_ns = 0;
}

int domain_read_psi(const struct domain *domain, struct gca_psi *psi)
{
    if (!domain->parent)
        return gca_psi_read("/proc/pressure", "memory", psi);
    return domain->version == 2 ? gca_psi_read(domain->directory, "memory.pressure", psi) : -ENOENT;
}

static bool is_stalling(struct domain *domain, uint64_t now_ns)
{
    uint64_t elapsed_ns = now_ns - domain->stall_read_ns;
    struct gca_psi psi;

    if (elapsed_ns < STALL_WINDOW_NS || domain_read_psi(domain, &psi) < 0)
        return false;
    uint64_t stalled_ns = scaled(minus(psi.some_total_us, domain->stall_us), 1000);
    bool known = domain->stall_read_ns != 0;

    domain->stall_us = psi.some_total_us;
    domain->stall_read_ns = now_ns;
    return known && stalled_ns > scaled(elapsed_ns, STALL_DISTRESS);
}

static void read_level(struct domain *domain, uint64_t now_ns)
{
    struct gca_level *level = &domain->level;
    struct gca_level fresh = {.unreadable = true};

    if (domain->parent) {
        struct gca_cgroup_query query = {.directory = domain->directory,
                                         .version = domain->version,
                                         .top = !domain->parent->parent,
                                         .with_swap = domain->daemon->host->level.swap_bytes > 0};
        gca_cgroup_read(&query, &fresh);
    } else {
        gca_meminfo_read("", &fresh);
    }
    if (fresh.unreadable) {
        /* The last figures stand. */
        domain->due_ns = now_ns + READ_RETRY_NS;
        return;
    }
    *level = fresh;
    if (!domain_is_limited(domain)) {
        domain->room = (struct gca_room){.capacity_bytes = UNLIMITED};
        domain->due_ns = now_ns + (domain->notifier >= 0 ? READ_UNLIMITED_NS : SECOND);
        return;
    }
    sensors_set_trigger(domain);

    /* Faults and stalls with memory to spare come from reading files, not from large heaps. */
    if (level->available_bytes < level->limit_bytes / 8 &&
        (is_stalling(domain, now_ns) || domain->paging))
        gca_capacity_note_pressure(&domain->estimator, now_ns);
    domain->paging = false;

    domain->tenants.reserve_bytes = least(
        gca_amount_bytes(domain->rule.reserve, level->limit_bytes, 0), level->limit_bytes / 2);
    domain->room = gca_capacity_estimate(&domain->estimator, level, &domain->tenants, now_ns);
    domain->due_ns = now_ns + most(domain->room.look_again_ns, READ_GAP_MIN_NS);
}

void domain_refresh(struct domain *domain, uint64_t now_ns)
{
    const struct config_section *rule = &domain->rule;
    struct inheritance own = {GCA_DEFAULT_POLICY, 1, 0, UNLIMITED, UNLIMITED, false};

    /* What is nearly due is read now, so that the domains share their wake-ups. */
    if (domain->due_ns <= now_ns + domain->room.look_again_ns / 4)
        read_level(domain, now_ns);

    if (domain->parent)
        own = domain->parent->inherited;
    own.policy = gca_policy_or(rule->policy, own.policy);
    if (rule->weight)
        own.weight = (double)rule->weight / WEIGHT_DEFAULT;
    own.limit_bytes = least(own.limit_bytes, domain->level.limit_bytes);
    own.swap_bytes = least(own.swap_bytes, domain->level.swap_bytes);
    own.floor_bytes = most(own.floor_bytes, gca_amount_bytes(rule->floor, own.limit_bytes, 0) /
                                                most(domain->heaps, 1));
    own.has_surplus |= rule->surplus.kind != GCA_AMOUNT_UNSET;
    own.tight |= domain->room.tight;
    domain->inherited = own;
}

uint64_t domain_capacity(const struct domain *domain)
{
    return least(domain->room.capacity_bytes,
                 gca_amount_bytes(domain->rule.ceiling, domain->inherited.limit_bytes, UNLIMITED));
}

uint64_t domain_pool(const struct domain *domain)
{
    uint64_t limit = domain->level.limit_bytes;
    const struct domain *ruling = domain;

    if (!domain_is_limited(domain))
        return gca_amount_bytes(domain->rule.surplus, domain->inherited.limit_bytes, UNLIMITED);
    /* A unit's limit may sit on a cgroup within it, so the nearest setting above applies. */
    while (ruling->parent && ruling->rule.surplus.kind == GCA_AMOUNT_UNSET)
        ruling = ruling->parent;
    return gca_amount_bytes(ruling->rule.surplus, limit, gca_surplus_default_pool(limit));
}
