/* The part of scheduling that all policies share: the order of the questions, and the hard cap. */
#include "policy/scheduler.h"

#include "policy/rules.h"

static const struct gca_rules *rules_of(const struct gca_scheduler *scheduler)
{
    switch (scheduler->grant.policy.kind) {
    case GCA_POLICY_PAPER:
        return &gca_paper_rules;
    case GCA_POLICY_DIVISOR:
        return &gca_divisor_rules;
    default:
        return &gca_adaptive_rules;
    }
}

void gca_scheduler_init(struct gca_scheduler *scheduler, const struct gca_grant *grant,
                        uint64_t cap_bytes, uint64_t now_ns)
{
    *scheduler = (struct gca_scheduler){
        .cap_bytes = cap_bytes,
        .start_ns = now_ns,
        .rates.cycle_start_ns = now_ns,
        .idle.busy_ns = now_ns,
    };
    gca_scheduler_grant(scheduler, grant);
}

void gca_scheduler_grant(struct gca_scheduler *scheduler, const struct gca_grant *grant)
{
    uint64_t occupied = scheduler->after.occupied_bytes;

    /* New need is a new reason to see whether a quiet heap's data has died. */
    if ((grant->tight && !scheduler->grant.tight) ||
        (grant->share_bytes < occupied && scheduler->grant.share_bytes >= occupied))
        scheduler->idle.low_yields = 0;
    scheduler->grant = *grant;
    uint64_t cap = scheduler->cap_bytes -
                   (scheduler->self_sizing ? scheduler->cap_bytes / CAP_FREE_DIVISOR : 0);
    if (cap < grant->share_bytes) {
        gca_grant_set_share(&scheduler->grant, cap);
        scheduler->grant.swap_bytes = 0;
    }
    rules_of(scheduler)->plan(scheduler);
}

static struct gca_verdict at_the_cap(struct gca_scheduler *scheduler)
{
    bool hopeless = scheduler->just_collected || scheduler->cramped >= CRAMPED_MAX;

    if (hopeless)
        scheduler->cramped = 0;
    return (struct gca_verdict){.action = hopeless ? GCA_OUT_OF_MEMORY : GCA_COLLECT,
                                .reason = GCA_REASON_HEAP_LIMIT};
}

static uint64_t lead_bytes(const struct gca_scheduler *scheduler, const struct gca_sizes *sizes)
{
    uint64_t capacity = sizes->capacity_bytes;

    return scheduler->self_sizing ? least(capacity / 2, LEAD_FIXED) + capacity / LEAD_DIVISOR : 0;
}

static struct gca_verdict growth(const struct gca_scheduler *scheduler,
                                 const struct gca_question *question, uint64_t needed_bytes)
{
    struct gca_verdict verdict = rules_of(scheduler)->growth(scheduler, question);
    uint64_t floor = most(needed_bytes, plus(question->sizes.capacity_bytes, GCA_GROWTH_MIN));
    uint64_t lead = lead_bytes(scheduler, &question->sizes);

    verdict.target_bytes =
        least(most(plus(verdict.target_bytes, lead), floor), scheduler->cap_bytes);
    return verdict;
}

static bool worth_releasing(const struct gca_scheduler *scheduler, const struct gca_sizes *sizes,
                            uint64_t target_bytes)
{
    uint64_t floor = most(most(target_bytes, sizes->occupied_bytes), scheduler->unreleasable_bytes);

    return sizes->heap_bytes >= plus(floor, RELEASE_MIN);
}

static struct gca_verdict release(struct gca_scheduler *scheduler,
                                  const struct gca_question *question)
{
    const struct gca_rules *rules = rules_of(scheduler);
    struct gca_verdict verdict = {.action = GCA_CONTINUE};

    if (scheduler->just_resized)
        return verdict;
    if (scheduler->ordered_release)
        verdict = (struct gca_verdict){.action = GCA_RELEASE, .reason = scheduler->ordered_release};
    else if (rules->release)
        verdict = rules->release(scheduler, question);
    scheduler->ordered_release = GCA_REASON_NONE;

    /* That release is a lazy one, which leaves the heap's size as it is. */
    if (verdict.reason == GCA_REASON_OVER_SURPLUS)
        return verdict;
    if (verdict.action != GCA_RELEASE ||
        !worth_releasing(scheduler, &question->sizes, verdict.target_bytes))
        return (struct gca_verdict){.action = GCA_CONTINUE};
    /* Until the runtime shows otherwise it cannot release, so it is not told to again and again. */
    scheduler->unreleasable_bytes = question->sizes.heap_bytes;
    verdict.target_bytes = most(verdict.target_bytes, question->sizes.occupied_bytes);
    return verdict;
}

static struct gca_verdict answer(struct gca_scheduler *scheduler,
                                 const struct gca_question *question)
{
    const struct gca_sizes *sizes = &question->sizes;
    uint64_t needed = plus(sizes->occupied_bytes, question->request_bytes);
    uint64_t room;
    enum gca_reason due = rules_of(scheduler)->collection_due(scheduler, question, &room);

    if (scheduler->ordered_collection)
        return (struct gca_verdict){.action = GCA_COLLECT, .reason = scheduler->ordered_collection};
    if (question->request_bytes && needed > scheduler->cap_bytes && !scheduler->self_sizing)
        return at_the_cap(scheduler);
    if (scheduler->self_sizing && scheduler->grant.policy.kind == GCA_POLICY_DIVISOR) {
        struct gca_verdict verdict = release(scheduler, question);

        verdict.budget_bytes = UNLIMITED;
        return verdict;
    }
    if (due && !scheduler->just_collected)
        return (struct gca_verdict){.action = GCA_COLLECT, .reason = due};

    struct gca_verdict verdict = release(scheduler, question);
    if (verdict.action == GCA_RELEASE)
        return verdict;
    if (plus(sizes->capacity_bytes, lead_bytes(scheduler, sizes)) < scheduler->cap_bytes)
        needed = plus(needed, lead_bytes(scheduler, sizes));
    /* A large object needs one stretch, which only the runtime can see to. */
    bool its_own = scheduler->self_sizing && question->request_bytes > GCA_GROWTH_MIN;
    if (question->request_bytes && needed > sizes->capacity_bytes && !its_own) {
        verdict = growth(scheduler, question, needed);
        return verdict.action == GCA_GROW ? verdict : (struct gca_verdict){.budget_bytes = room};
    }
    verdict.budget_bytes =
        least(room, minus(least(sizes->capacity_bytes, scheduler->cap_bytes), needed));
    return verdict;
}

struct gca_verdict gca_scheduler_decide(struct gca_scheduler *scheduler,
                                        const struct gca_sizes *sizes, uint64_t request_bytes,
                                        uint64_t now_ns)
{
    struct gca_question question = {
        .sizes = *sizes,
        .request_bytes = request_bytes,
        .allocated_bytes = minus(sizes->used_bytes, scheduler->after.used_bytes),
        .now_ns = now_ns,
    };

    if (question.allocated_bytes >= GCA_GROWTH_MIN)
        scheduler->just_collected = false;
    gca_surplus_note_use(&scheduler->surplus, sizes->used_bytes);
    struct gca_verdict verdict = answer(scheduler, &question);
    if (verdict.action == GCA_CONTINUE || verdict.action == GCA_OUT_OF_MEMORY)
        scheduler->just_collected = false;
    scheduler->just_resized =
        request_bytes && (verdict.action == GCA_GROW || verdict.action == GCA_RELEASE);
    /* Another thread may be told to continue while the first is still acting on its advice. */
    if (verdict.action != GCA_CONTINUE) {
        scheduler->advised = verdict;
        scheduler->advised_request_bytes = request_bytes;
    }
    return verdict;
}

/* Takes the advice as followed, and starts the record of that. */
static struct gca_decision settle(struct gca_scheduler *scheduler, enum gca_action action,
                                  const struct gca_sizes *after, uint64_t now_ns)
{
    bool advised = scheduler->advised.action == action;
    struct gca_decision record = {
        .time_ns = now_ns,
        .action = action,
        .reason = advised ? scheduler->advised.reason : GCA_REASON_RUNTIME,
        .heap_bytes = after->heap_bytes,
        .live_bytes = scheduler->after.used_bytes,
        .threshold_bytes = scheduler->plan.collect_bytes,
        .share_bytes = scheduler->grant.share_bytes,
        .request_bytes = advised ? scheduler->advised_request_bytes : 0,
    };

    scheduler->advised.action = GCA_CONTINUE;
    return record;
}

/* libgc is given the planned headroom as its own rule, and may get there before it asks again. */
static bool followed_the_plan(const struct gca_scheduler *scheduler, uint64_t before_bytes)
{
    uint64_t live = scheduler->after.used_bytes, point = scheduler->plan.collect_bytes;

    return scheduler->self_sizing && point != UNLIMITED &&
           before_bytes >= point - minus(point, live) / NEARLY_DIVISOR;
}

struct gca_decision gca_scheduler_collected(struct gca_scheduler *scheduler,
                                            const struct gca_sizes *after, uint64_t before_bytes,
                                            uint64_t pause_ns, uint64_t now_ns)
{
    const struct gca_rules *rules = rules_of(scheduler);
    struct gca_decision record = settle(scheduler, GCA_COLLECT, after, now_ns);

    if (record.reason == GCA_REASON_RUNTIME && followed_the_plan(scheduler, before_bytes))
        record.reason = scheduler->plan.reason;

    struct gca_outcome outcome = {
        .reason = (enum gca_reason)record.reason,
        .request_bytes = record.request_bytes,
        .reached_bytes = plus(before_bytes, record.request_bytes),
        .allocated_bytes = minus(before_bytes, scheduler->after.used_bytes),
        .reclaimed_bytes = minus(before_bytes, after->used_bytes),
        .now_ns = now_ns,
    };

    record.before_bytes = before_bytes;
    record.after_bytes = record.live_bytes = after->used_bytes;
    record.pause_ns = pause_ns;

    gca_surplus_collected(&scheduler->surplus, after, before_bytes,
                          outcome.reason == GCA_REASON_RUNTIME);
    scheduler->after = *after;
    scheduler->collections++;
    bool cramped =
        minus(scheduler->cap_bytes, after->occupied_bytes) < scheduler->cap_bytes / CRAMPED_DIVISOR;
    scheduler->cramped = cramped ? scheduler->cramped + 1 : 0;
    scheduler->just_collected = true;
    scheduler->just_resized = false;
    scheduler->ordered_collection = GCA_REASON_NONE;
    scheduler->unreleasable_bytes = 0;
    gca_rates_collected(&scheduler->rates, outcome.allocated_bytes, after->used_bytes, pause_ns,
                        now_ns);
    if (rules->collected)
        rules->collected(scheduler, &outcome);
    rules->plan(scheduler);
    return record;
}

bool gca_scheduler_resized(struct gca_scheduler *scheduler, const struct gca_sizes *before,
                           const struct gca_sizes *after, uint64_t now_ns,
                           struct gca_decision *record)
{
    enum gca_action action = scheduler->advised.action;

    if (action == GCA_GROW && after->capacity_bytes > before->capacity_bytes) {
        *record = settle(scheduler, action, after, now_ns);
        record->before_bytes = before->capacity_bytes;
        record->after_bytes = after->capacity_bytes;
        return true;
    }
    if (action == GCA_RELEASE && scheduler->advised.reason != GCA_REASON_OVER_SURPLUS &&
        after->heap_bytes < before->heap_bytes) {
        bool reached = after->heap_bytes < plus(scheduler->advised.target_bytes, RELEASE_MIN);

        scheduler->unreleasable_bytes = reached ? 0 : after->heap_bytes;
        *record = settle(scheduler, action, after, now_ns);
        record->before_bytes = before->heap_bytes;
        record->after_bytes = after->heap_bytes;
        return true;
    }
    return false;
}

struct gca_decision gca_scheduler_refusal(const struct gca_scheduler *scheduler,
                                          const struct gca_sizes *sizes, uint64_t request_bytes,
                                          uint64_t now_ns)
{
    return (struct gca_decision){
        .time_ns = now_ns,
        .action = GCA_OUT_OF_MEMORY,
        .reason = scheduler->cap_bytes == UNLIMITED ? GCA_REASON_NO_MEMORY : GCA_REASON_HEAP_LIMIT,
        .before_bytes = sizes->used_bytes,
        .after_bytes = sizes->used_bytes,
        .heap_bytes = sizes->heap_bytes,
        .live_bytes = scheduler->after.used_bytes,
        .threshold_bytes = scheduler->plan.collect_bytes,
        .share_bytes = scheduler->grant.share_bytes,
        .request_bytes = request_bytes,
    };
}

uint64_t gca_scheduler_wanted_loan(const struct gca_scheduler *scheduler,
                                   const struct gca_sizes *sizes)
{
    uint64_t payoff = scheduler->plan.payoff_bytes;

    return payoff ? gca_surplus_wanted(&scheduler->surplus, sizes,
                                       minus(payoff, scheduler->after.used_bytes))
                  : 0;
}

void gca_scheduler_order(struct gca_scheduler *scheduler, enum gca_reason reason, bool release)
{
    scheduler->ordered_collection = reason;
    if (release)
        scheduler->ordered_release = reason;
}

uint64_t gca_scheduler_idle_deadline(const struct gca_scheduler *scheduler,
                                     const struct gca_sizes *sizes, uint64_t now_ns)
{
    if (rules_of(scheduler) != &gca_adaptive_rules ||
        !(scheduler->grant.tight || worth_releasing(scheduler, sizes, 0)))
        return UNLIMITED;
    uint64_t due_ns =
        gca_idle_due_ns(&scheduler->idle, &scheduler->grant, sizes, scheduler->rates.last_pause_ns);

    /* The daemon wakes no heap that is still within its share, so the heap looks for itself. */
    if (due_ns != UNLIMITED && scheduler->grant.tight && !scheduler->idle.rested)
        return least(due_ns, plus(now_ns, IDLE_TIGHT_NS));
    return due_ns;
}
