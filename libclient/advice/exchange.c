/* An advisor's dealings with its shared page. No system call is made here. */
#include "advice/advisor.h"

void gca_advisor_regrant(struct gca_advisor *advisor)
{
    const struct gca_grant *offered = &advisor->published.grant;
    bool joined = gca_advisor_is_joined(advisor);
    struct gca_policy fallback = GCA_DEFAULT_POLICY;

    if (joined)
        fallback = gca_policy_or(offered->policy, fallback);

    struct gca_grant grant = {
        .policy = gca_policy_or(advisor->chosen_policy, fallback),
        .swap_bytes = least(advisor->finding.swap_bytes, joined ? offered->swap_bytes : UNLIMITED),
        .tight = joined ? offered->tight : advisor->finding.tight,
    };
    uint64_t share = grant.policy.kind == GCA_POLICY_PAPER ? advisor->first_share_bytes
                                                           : advisor->finding.share_bytes;

    /* Whatever others have told the daemon, memory that is plainly there is used before thrashing.
     */
    uint64_t live = advisor->scheduler.after.occupied_bytes;
    uint64_t allowed =
        joined ? most(offered->share_bytes, plus(live, live / ASSURED_DIVISOR)) : UNLIMITED;

    if (allowed == offered->share_bytes && allowed <= share &&
        offered->policy.kind == grant.policy.kind) {
        grant.share_bytes = offered->share_bytes;
        grant.thresholds = offered->thresholds;
    } else {
        gca_grant_set_share(&grant, least(share, allowed));
    }
    /* A heap that pages has no memory to spare on stock libgc either, and the short cycles that a
     * small loan brings would each fault it in whole. It follows stock's rule. */
    bool pages = grant.swap_bytes && grant.share_bytes < plus(live, live / STEP_DIVISOR);

    gca_surplus_lend(&advisor->scheduler.surplus,
                     pages ? 0 : least(advisor->loan.granted_bytes, gca_advisor_credit(advisor)),
                     least(advisor->loan.pool_bytes, gca_advisor_credit(advisor)));
    gca_scheduler_grant(&advisor->scheduler, &grant);
}

void gca_advisor_heed_daemon(struct gca_advisor *advisor, uint64_t now_ns)
{
    const struct gca_page *page = advisor->link.page;
    struct gca_published_advice fresh;

    if (!page || advisor->inherited)
        return;
    uint64_t sequence = gca_slot_sequence(page->published);
    if (sequence == advisor->published_sequence ||
        !gca_slot_read(page->published, &fresh, sizeof(fresh)))
        return;
    advisor->published_sequence = sequence;
    if (!gca_thresholds_is_valid(&fresh.grant.thresholds) ||
        fresh.grant.share_bytes < GCA_SHARE_MIN)
        return;
    if (fresh.collect_orders != advisor->published.collect_orders)
        gca_scheduler_order(&advisor->scheduler, GCA_REASON_OPERATOR, false);
    if (fresh.release_orders != advisor->published.release_orders)
        gca_scheduler_order(&advisor->scheduler, GCA_REASON_OPERATOR, true);
    advisor->published = fresh;
    advisor->beat_ns = now_ns;
    gca_advisor_regrant(advisor);
}

void gca_advisor_record(struct gca_advisor *advisor, struct gca_decision decision)
{
    decision.number = ++advisor->statistics.decisions;
    size_t slot = decision.number % GCA_LOG_SLOTS;

    advisor->recent[slot] = decision;
    if (advisor->link.page && !advisor->inherited)
        gca_slot_write(advisor->link.page->log[slot], &decision, sizeof(decision));
}

void gca_advisor_publish(struct gca_advisor *advisor)
{
    const struct gca_scheduler *scheduler = &advisor->scheduler;
    struct gca_statistics *statistics = &advisor->statistics;

    atomic_store_explicit(&advisor->collect_bytes, scheduler->plan.collect_bytes,
                          memory_order_relaxed);
    atomic_store_explicit(&advisor->share_bytes, scheduler->grant.share_bytes,
                          memory_order_relaxed);
    statistics->chosen_policy = advisor->chosen_policy;
    statistics->policy = scheduler->grant.policy;
    statistics->used_bytes = advisor->sizes.used_bytes;
    statistics->heap_bytes = advisor->sizes.heap_bytes - advisor->sizes.unbacked_bytes;
    statistics->capacity_bytes = advisor->sizes.capacity_bytes;
    statistics->live_bytes = scheduler->after.used_bytes - scheduler->after.reserve_bytes;
    statistics->floor_bytes = scheduler->after.occupied_bytes;
    statistics->wanted_bytes = least(scheduler->plan.wanted_bytes, scheduler->cap_bytes);
    statistics->cost_bytes = gca_rates_cost(&scheduler->rates, scheduler->after.used_bytes);
    statistics->share_bytes = scheduler->grant.share_bytes;
    statistics->offered_bytes = advisor->published.grant.share_bytes;
    statistics->cap_bytes = scheduler->cap_bytes;
    statistics->collect_bytes = scheduler->plan.collect_bytes;
    statistics->thresholds = scheduler->plan.thresholds;
    statistics->cgroup_moves = advisor->local_limits.moves;
    statistics->borrows = scheduler->surplus.bounded && scheduler->plan.payoff_bytes;
    statistics->surplus_bytes = gca_surplus_held(&scheduler->surplus, &advisor->sizes);
    statistics->loan_bytes = scheduler->surplus.loan_bytes;
    statistics->wanted_loan_bytes = gca_scheduler_wanted_loan(scheduler, &advisor->sizes);
    if (advisor->link.page && !advisor->inherited)
        gca_slot_write(advisor->link.page->statistics, statistics, sizeof(*statistics));
}
