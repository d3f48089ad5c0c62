/* Scales the processes' sizes to their cgroups' usage. */
#include "balance/backing.h"

static void add(struct backing *backing, uint64_t sum_bytes, uint64_t largest_bytes)
{
    backing->sum_bytes += sum_bytes;
    backing->largest_bytes = max_u64(backing->largest_bytes, largest_bytes);
}

/* The largest process counts in full even if the usage is lower: a process that was moved into the
 * cgroup leaves its pages charged to the old one. */
static uint64_t backed_bytes_max(const struct domain *domain)
{
    return max_u64(domain->usage_bytes, domain->backing.largest_bytes);
}

void backing_begin(struct registry *registry)
{
    struct domain *domain;
    const struct process *process;

    TAILQ_FOREACH(domain, &registry->domains->list, link)
        domain->backing = (struct backing){.fraction = 1};
    TAILQ_FOREACH(process, &registry->processes, link) {
        uint64_t resident = process->memory.charged.resident_bytes;

        add(&process->domain->backing, resident, resident);
    }
}

bool backing_needs_usage(const struct domain *domain, uint64_t now_ns)
{
    const struct backing *backing = &domain->backing;
    bool would_scale = backing->sum_bytes > backed_bytes_max(domain);
    bool has_several_processes = backing->sum_bytes > backing->largest_bytes;

    return domain->parent && (would_scale || (has_several_processes && domain->due_ns <= now_ns));
}

void backing_fit(struct domain *domain)
{
    struct backing *backing = &domain->backing;
    uint64_t backed_bytes = backed_bytes_max(domain);

    if (!domain->parent)
        return;
    if (backing->sum_bytes > backed_bytes) {
        backing->fraction = (double)backed_bytes / (double)backing->sum_bytes;
        backing->sum_bytes = backed_bytes;
    }
    add(&domain->parent->backing, backing->sum_bytes, backing->largest_bytes);
}

void backing_finish(struct domain_tree *tree)
{
    struct domain *domain;

    TAILQ_FOREACH(domain, &tree->list, link)
        if (domain->parent)
            domain->backing.fraction *= domain->parent->backing.fraction;
}

struct process_memory backing_scaled_memory(const struct process *process)
{
    struct process_memory memory = process->memory;
    double fraction = process->domain->backing.fraction;

    memory.charged.resident_bytes = sat_scale(memory.charged.resident_bytes, fraction);
    memory.charged.swapped_bytes = sat_scale(memory.charged.swapped_bytes, fraction);
    return memory;
}
