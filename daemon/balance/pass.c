/* The daemon's main job, and the rationing of the CPU time that it takes. */
#include "balance/pass.h"

#include "balance/backing.h"
#include "balance/lending.h"
#include "core/log.h"
#include "model/domain.h"
#include "sensors/probe_set.h"
#include "server/heap_page.h"

#include <stdlib.h>

/*
 * Passes for alarms may take a hundredth of a core, averaged over two seconds, and so may the rest.
 * The accounts are apart so that no client can use up the credit that pressure will need.
 * Whatever they cost, one runs each second: clients take silence for a dead daemon.
 */
#define REST_FACTOR 100
#define CREDIT_NS (2 * SECOND)
#define BEAT_NS SECOND
#define GAP_NS MILLISECOND

#define IDLE_AFTER_NS (2 * SECOND)

static bool make_room(void **array, size_t *slots, size_t count, size_t size)
{
    if (count <= *slots && *slots <= 4 * count + 64)
        return true;
    size_t wanted = count + count / 2 + 16;
    void *resized = reallocarray(*array, wanted, size);
    if (resized) {
        *array = resized;
        *slots = wanted;
    }
    return count <= *slots;
}

/* Assesses every heap, and adds them up in the domains above them. */
static void gather(struct daemon *daemon, uint64_t now_ns)
{
    struct balance_heap *slot = daemon->balance_heaps;
    struct domain *domain;
    struct process *process;
    struct heap *heap;
    size_t index = 0;

    TAILQ_FOREACH(domain, &daemon->domains, link) {
        domain->index = index++;
        domain->heaps = 0;
        domain->tenants = (struct gca_tenants){0};
    }
    FOR_EACH_HEAP(heap, process, daemon) {
        struct claim_basis basis = backing_basis(process);

        claim_assess(&heap->statistics, &basis, minus(now_ns, heap->heard_ns) > IDLE_AFTER_NS,
                     slot);
        slot->level = process->domain->index;
        for (domain = process->domain; domain; domain = domain->parent) {
            if (heap == LIST_FIRST(&process->heaps))
                domain->tenants.process_bytes += basis.charged.resident_bytes;
            domain->heaps++;
            domain->tenants.heap_bytes += slot->held_bytes;
            domain->tenants.live_bytes += slot->floor_bytes;
        }
        slot++;
    }
}

static void divide(struct daemon *daemon, uint64_t now_ns)
{
    struct balance_heap *slot = daemon->balance_heaps;
    struct domain *domain;
    struct process *process;
    struct heap *heap;

    TAILQ_FOREACH(domain, &daemon->domains, link) {
        domain_refresh(domain, now_ns);
        daemon->pass_due_ns = least(daemon->pass_due_ns, domain->due_ns);
        daemon->balance_levels[domain->index] = (struct balance_level){
            .parent = domain->parent ? domain->parent->index : 0,
            .capacity_bytes = domain_capacity(domain),
        };
    }
    FOR_EACH_HEAP(heap, process, daemon) {
        slot->weight *= process->domain->inherited.weight;
        slot->promised_bytes = process->domain->inherited.floor_bytes;
        slot++;
    }
    balance(daemon->balance_levels, daemon->domain_count, daemon->balance_heaps,
            daemon->heap_count);
}

static void advise(struct heap *heap, uint64_t share_bytes, uint64_t now_ns)
{
    const struct inheritance *inherited = &heap->process->domain->inherited;
    struct gca_grant *grant = &heap->published.grant;
    struct gca_grant before = *grant;

    grant->policy = gca_policy_or(heap->statistics.chosen_policy, inherited->policy);
    grant->swap_bytes = inherited->swap_bytes;
    grant->tight = inherited->tight;
    heap->published.paging = grant->swap_bytes && now_ns < heap->process->paging_until_ns;
    if (grant->policy.kind != GCA_POLICY_PAPER)
        heap->paper_share_bytes = 0;
    else if (heap->paper_share_bytes)
        share_bytes = heap->paper_share_bytes;
    else if (heap->heard_sequence)
        heap->paper_share_bytes = share_bytes;
    gca_grant_set_share(grant, share_bytes);

    /* An idle client is woken when it has to shrink, and again each time it has to shrink more. */
    uint64_t held = heap->statistics.heap_bytes;
    bool over = grant->share_bytes < held - held / 128;
    bool urgent = (grant->tight && !before.tight) || heap->published.beat == 0 ||
                  (over && grant->share_bytes < heap->notified_share_bytes);

    if (!over || heap->published.beat == 0)
        heap->notified_share_bytes = UNLIMITED;
    else if (urgent)
        heap->notified_share_bytes = grant->share_bytes - grant->share_bytes / 128;
    heap_page_publish(heap, urgent);
}

static void rebalance(struct daemon *daemon, uint64_t now_ns)
{
    struct process *process;
    struct heap *heap;

    TAILQ_FOREACH(process, &daemon->processes, link)
        process_refresh(process, now_ns);
    daemon->pass_wanted = daemon->alarmed = false;

    if (!make_room((void **)&daemon->balance_heaps, &daemon->balance_heap_slots,
                   most(daemon->heap_count, 1), sizeof(struct balance_heap)) ||
        !make_room((void **)&daemon->balance_levels, &daemon->balance_level_slots,
                   daemon->domain_count, sizeof(struct balance_level))) {
        log_limited(LOG_WARNING, "out of memory; heaps will measure for themselves meanwhile");
        return;
    }
    backing_update(daemon);
    gather(daemon, now_ns);
    divide(daemon, now_ns);

    const struct balance_heap *slot = daemon->balance_heaps;
    FOR_EACH_HEAP(heap, process, daemon)
        heap->share_bytes = slot++->share_bytes;
    lend(daemon);
    FOR_EACH_HEAP(heap, process, daemon)
        advise(heap, heap->share_bytes, now_ns);
}

void pass_run(struct daemon *daemon)
{
    uint64_t now_ns = now();
    uint64_t cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
    uint64_t *rested_ns = daemon->alarmed && daemon->alarms_rested_ns <= now_ns + CREDIT_NS
                              ? &daemon->alarms_rested_ns
                              : &daemon->rested_ns;

    /* Before the readings, so that reclaim which starts during them is not missed. */
    if (daemon->heap_count)
        probes_arm(daemon->probes);
    daemon->pass_due_ns = UNLIMITED;
    rebalance(daemon, now_ns);

    uint64_t rest_ns = (clock_ns(CLOCK_THREAD_CPUTIME_ID) - cpu_ns) * REST_FACTOR;
    *rested_ns = least(most(*rested_ns, now_ns) + rest_ns, now_ns + 2 * CREDIT_NS);
    daemon->last_pass_ns = now_ns;
    daemon->passes++;
}

uint64_t pass_deadline(const struct daemon *daemon)
{
    /* What only the clock calls for leaves the credit alone. */
    uint64_t due_ns = most(daemon->pass_due_ns, daemon->rested_ns);

    if (daemon->heap_count == 0)
        return UNLIMITED;
    if (daemon->pass_wanted)
        due_ns = least(due_ns, minus(daemon->rested_ns, CREDIT_NS));
    if (daemon->alarmed)
        due_ns = least(due_ns, minus(daemon->alarms_rested_ns, CREDIT_NS));
    return clamp(due_ns, daemon->last_pass_ns + GAP_NS, daemon->last_pass_ns + BEAT_NS);
}

void pass_run_if_rested(struct daemon *daemon)
{
    if (daemon->rested_ns <= now() + CREDIT_NS) {
        domains_expire_limits(daemon);
        pass_run(daemon);
    }
}

void pass_free(struct daemon *daemon)
{
    free(daemon->balance_heaps);
    free(daemon->balance_levels);
}
