/* Loans are balanced just as shares are, with each limit's pool as its capacity. */
#include "balance/lending.h"

#include "model/domain.h"
#include "model/registry.h"

static bool borrows(const struct heap *heap)
{
    return heap->statistics.borrows && !heap->process->limits_hidden;
}

void lend(struct daemon *daemon)
{
    const struct balance_heap *assessed = daemon->balance_heaps;
    struct balance_heap *slot = daemon->balance_heaps;
    struct domain *domain;
    struct process *process;
    struct heap *heap;

    TAILQ_FOREACH(domain, &daemon->domains, link) {
        daemon->balance_levels[domain->index].capacity_bytes = domain_pool(domain);
        domain->surplus_bytes = 0;
    }
    FOR_EACH_HEAP(heap, process, daemon) {
        struct balance_heap share = *assessed++;
        uint64_t held =
            least(heap->statistics.surplus_bytes, process->basis.charged.resident_bytes);

        if (!borrows(heap))
            continue;
        *slot++ = (struct balance_heap){.level = share.level,
                                        .wanted_bytes = heap->statistics.wanted_loan_bytes,
                                        .held_bytes = held,
                                        .weight = share.weight};
        domain = process->domain;
        do
            domain->surplus_bytes += held;
        while ((domain = domain->parent));
    }
    balance(daemon->balance_levels, daemon->domain_count, daemon->balance_heaps,
            (size_t)(slot - daemon->balance_heaps));

    slot = daemon->balance_heaps;
    FOR_EACH_HEAP(heap, process, daemon) {
        heap->published.lending = !borrows(heap)                           ? GCA_LENDING_NONE
                                  : process->domain->inherited.has_surplus ? GCA_LENDING_CONFIGURED
                                                                           : GCA_LENDING_DEFAULT;
        heap->published.loan_bytes = borrows(heap) ? slot++->share_bytes : 0;
    }
}
