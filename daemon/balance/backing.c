/* Scales charges from the innermost cgroups outwards, so that a lie costs only its own cgroup. */
#include "balance/backing.h"

#include "model/domain.h"
#include "model/registry.h"

#include "system/cgroup.h"

static void settle(struct domain *domain)
{
    struct backing *backing = &domain->backing;

    /* One process alone is believed: if it was moved here, its pages are charged where it was. */
    if (backing->sum_bytes > most(backing->usage_bytes, backing->largest_bytes) ||
        (backing->sum_bytes > backing->largest_bytes && domain->due_ns <= now()))
        backing->usage_bytes = gca_cgroup_usage(domain->directory, domain->version);

    uint64_t real = most(backing->usage_bytes, backing->largest_bytes);
    if (backing->sum_bytes > real) {
        backing->part = (double)real / (double)backing->sum_bytes;
        backing->sum_bytes = real;
    }
    domain->parent->backing.sum_bytes += backing->sum_bytes;
    domain->parent->backing.largest_bytes =
        most(domain->parent->backing.largest_bytes, backing->largest_bytes);
}

void backing_update(struct daemon *daemon)
{
    struct domain *domain;
    struct process *process;

    TAILQ_FOREACH(domain, &daemon->domains, link)
        domain->backing = (struct backing){.usage_bytes = domain->backing.usage_bytes, .part = 1};
    TAILQ_FOREACH(process, &daemon->processes, link) {
        struct backing *backing = &process->domain->backing;

        backing->sum_bytes += process->basis.charged.resident_bytes;
        backing->largest_bytes =
            most(backing->largest_bytes, process->basis.charged.resident_bytes);
    }
    TAILQ_FOREACH_REVERSE(domain, &daemon->domains, domain_list, link)
        if (domain->parent)
            settle(domain);
    TAILQ_FOREACH(domain, &daemon->domains, link)
        if (domain->parent)
            domain->backing.part *= domain->parent->backing.part;
}

struct claim_basis backing_basis(const struct process *process)
{
    struct claim_basis basis = process->basis;
    double part = process->domain->backing.part;

    basis.charged.resident_bytes = scaled(basis.charged.resident_bytes, part);
    basis.charged.swapped_bytes = scaled(basis.charged.swapped_bytes, part);
    return basis;
}
