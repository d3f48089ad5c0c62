/* The tree of memory domains: the host, and every cgroup above a registered process. */
#pragma once

#include "model/daemon.h"

#include "policy/capacity.h"
#include "system/cgroup_path.h"
#include "system/psi.h"

struct domain {
    TAILQ_ENTRY(domain) link;
    struct daemon *daemon;
    struct domain *parent; /* NULL for the host */
    size_t holders;
    char *directory;  /* NULL for the host */
    const char *path; /* within the hierarchy */
    int version;
    struct config_section rule;

    /* As last read. */
    struct gca_level level;
    struct gca_capacity_estimator estimator;
    struct gca_room room;
    uint64_t due_ns;
    bool paging; /* a process below was seen paging since */
    uint64_t stall_us, stall_read_ns;

    /* Set in each pass. */
    size_t index;
    size_t heaps;
    struct gca_tenants tenants;
    struct inheritance {
        struct gca_policy policy;
        double weight;
        uint64_t floor_bytes; /* for each heap */
        uint64_t limit_bytes;
        uint64_t swap_bytes;
        bool tight;
        bool has_surplus; /* Surplus= is set */
    } inherited;          /* from this domain and all above it */

    /* backing.c */
    struct backing {
        uint64_t sum_bytes, largest_bytes; /* of the processes below */
        uint64_t usage_bytes;
        double part;
    } backing;

    uint64_t surplus_bytes; /* lending.c */
    size_t shown_heaps;     /* replies.c */

    /* sensors.c */
    int notifier;
    struct watch trigger;
};

/* Creates the host. */
int domains_start(struct daemon *daemon);

/* Holds the domain of a cgroup; NULL is the host. Returns NULL without memory. */
struct domain *domain_hold(struct daemon *daemon, const struct gca_cgroup *cgroup);
void domain_release(struct domain *domain);

void domains_reconfigure(struct daemon *daemon);

/* Has every limit read again in the next pass. */
void domains_expire_limits(struct daemon *daemon);

/* Reads the domain if that is due, and works out `inherited`. Its parent must be done first. */
void domain_refresh(struct domain *domain, uint64_t now_ns);

/* What its heaps may hold together, under its limit and its configured ceiling. */
uint64_t domain_capacity(const struct domain *domain);

/* The surplus that the libgc programs below it may hold together. */
uint64_t domain_pool(const struct domain *domain);

int domain_read_psi(const struct domain *domain, struct gca_psi *psi);

static inline bool domain_is_limited(const struct domain *domain)
{
    return domain->level.limit_bytes != UNLIMITED;
}
