/* The part of scheduling that all policies share: the priority of the actions, and the hard cap. */
#include "policy/scheduler.h"

#include "policy/rules_divisor.h"
#include "policy/thresholds.h"
#include "system/check.h"

static const struct gca_rules *rules_of(const struct gca_scheduler *scheduler)
{
    switch (scheduler->view.grant.policy.kind) {
    case GCA_POLICY_PAPER:
        return &gca_paper_rules;
    case GCA_POLICY_DIVISOR:
        return &gca_divisor_rules;
    default:
        return &gca_adaptive_rules;
    }
}

/* The state that belongs to rules_of(scheduler). */
static void *state_of(struct gca_scheduler *scheduler)
{
    switch (scheduler->view.grant.policy.kind) {
    case GCA_POLICY_PAPER:
        return &scheduler->paper;
    case GCA_POLICY_DIVISOR:
        return NULL;
    default:
        return &scheduler->adaptive;
    }
}

static void replan(struct gca_scheduler *scheduler)
{
    scheduler->view.plan = rules_of(scheduler)->plan(state_of(scheduler), &scheduler->view);
}

void gca_scheduler_init(struct gca_scheduler *scheduler, const struct gca_grant *grant,
                        uint64_t cap_bytes, uint64_t now_ns)
{
    *scheduler = (struct gca_scheduler){
        .view.cap_bytes = cap_bytes,
        .view.rates.cycle_start_ns = now_ns,
        .adaptive.idle.active_ns = now_ns,
    };
    gca_scheduler_grant(scheduler, grant);
}

void gca_scheduler_grant(struct gca_scheduler *scheduler, const struct gca_grant *grant)
{
    struct gca_heap_view *heap = &scheduler->view;
    uint64_t cap = heap->cap_bytes - (heap->self_sizing ? heap->cap_bytes / CAP_FREE_DIVISOR : 0);

    gca_idle_note_grant(&scheduler->adaptive.idle, &heap->grant, grant,
                        heap->after_collection.occupied_bytes);
    heap->grant = *grant;
    if (cap < grant->share_bytes) {
        gca_grant_set_share(&heap->grant, cap);
        heap->grant.swap_bytes = 0;
    }
    replan(scheduler);
}

/* The request does not fit under the hard cap. The heap collects, unless that cannot help. */
static struct gca_verdict at_the_cap(struct gca_scheduler *scheduler)
{
    bool hopeless =
        scheduler->view.just_collected || scheduler->near_cap_collections >= NEAR_CAP_COLLECTIONS;

    if (hopeless)
        scheduler->near_cap_collections = 0;
    return (struct gca_verdict){.action = hopeless ? GCA_OUT_OF_MEMORY : GCA_COLLECT,
                                .reason = GCA_REASON_HEAP_LIMIT};
}

static uint64_t grow_early_bytes(const struct gca_scheduler *scheduler,
                                 const struct gca_sizes *sizes)
{
    uint64_t capacity = sizes->capacity_bytes;

    return scheduler->view.self_sizing
               ? min_u64(capacity / GROW_EARLY_SMALL_DIVISOR, GROW_EARLY_FIXED) +
                     capacity / GROW_EARLY_DIVISOR
               : 0;
}

static struct gca_verdict growth(struct gca_scheduler *scheduler,
                                 const struct gca_question *question, uint64_t needed_bytes)
{
    struct gca_verdict verdict =
        rules_of(scheduler)->growth(state_of(scheduler), &scheduler->view, question);
    uint64_t floor = max_u64(needed_bytes, sat_add(question->sizes.capacity_bytes, GCA_GROWTH_MIN));
    uint64_t early = grow_early_bytes(scheduler, &question->sizes);

    verdict.target_bytes =
        min_u64(max_u64(sat_add(verdict.target_bytes, early), floor), scheduler->view.cap_bytes);
    return verdict;
}

static bool worth_releasing(const struct gca_scheduler *scheduler, const struct gca_sizes *sizes,
                            uint64_t target_bytes)
{
    uint64_t floor =
        max_u64(max_u64(target_bytes, sizes->occupied_bytes), scheduler->unreleasable_bytes);

    return sizes->heap_bytes >= sat_add(floor, RELEASE_MIN);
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
        verdict = rules->release(state_of(scheduler), &scheduler->view, question);
    scheduler->ordered_release = GCA_REASON_NONE;

    /* That release uses MADV_FREE and leaves the heap's size as it is, so it needs no target. */
    if (verdict.reason == GCA_REASON_OVER_SURPLUS)
        return verdict;
    if (verdict.action != GCA_RELEASE ||
        !worth_releasing(scheduler, &question->sizes, verdict.target_bytes))
        return (struct gca_verdict){.action = GCA_CONTINUE};
    /* Assume that the runtime cannot release until it reports a smaller heap. That keeps a runtime
     * which ignores this advice from getting it again and again. */
    scheduler->unreleasable_bytes = question->sizes.heap_bytes;
    verdict.target_bytes = max_u64(verdict.target_bytes, question->sizes.occupied_bytes);
    return verdict;
}

/* In order of priority: an order, the hard cap, a collection, a release, and growth. */
static struct gca_verdict answer(struct gca_scheduler *scheduler,
                                 const struct gca_question *question)
{
    const struct gca_heap_view *heap = &scheduler->view;
    const struct gca_sizes *sizes = &question->sizes;
    uint64_t needed = sat_add(sizes->occupied_bytes, question->request_bytes);
    uint64_t room;
    enum gca_reason due =
        rules_of(scheduler)->collection_due(state_of(scheduler), heap, question, &room);

    if (scheduler->ordered_collection)
        return (struct gca_verdict){.action = GCA_COLLECT, .reason = scheduler->ordered_collection};
    if (question->request_bytes && needed > heap->cap_bytes && !heap->self_sizing)
        return at_the_cap(scheduler);
    if (heap->self_sizing && heap->grant.policy.kind == GCA_POLICY_DIVISOR) {
        struct gca_verdict verdict = release(scheduler, question);

        verdict.budget_bytes = UNLIMITED;
        return verdict;
    }
    if (due && !heap->just_collected)
        return (struct gca_verdict){.action = GCA_COLLECT, .reason = due};

    struct gca_verdict verdict = release(scheduler, question);
    if (verdict.action == GCA_RELEASE)
        return verdict;
    if (sat_add(sizes->capacity_bytes, grow_early_bytes(scheduler, sizes)) < heap->cap_bytes)
        needed = sat_add(needed, grow_early_bytes(scheduler, sizes));
    /* A large object needs contiguous space, and only the runtime knows whether it has any. */
    bool runtime_grows = heap->self_sizing && question->request_bytes > GCA_GROWTH_MIN;
    if (question->request_bytes && needed > sizes->capacity_bytes && !runtime_grows) {
        verdict = growth(scheduler, question, needed);
        return verdict.action == GCA_GROW ? verdict : (struct gca_verdict){.budget_bytes = room};
    }
    verdict.budget_bytes =
        min_u64(room, sat_sub(min_u64(sizes->capacity_bytes, heap->cap_bytes), needed));
    return verdict;
}

struct gca_verdict gca_scheduler_decide(struct gca_scheduler *scheduler,
                                        const struct gca_sizes *sizes, uint64_t request_bytes,
                                        uint64_t now_ns)
{
    struct gca_question question = {
        .sizes = *sizes,
        .request_bytes = request_bytes,
        .allocated_bytes = sat_sub(sizes->used_bytes, scheduler->view.after_collection.used_bytes),
        .now_ns = now_ns,
    };

    if (question.allocated_bytes >= GCA_GROWTH_MIN)
        scheduler->view.just_collected = false;
    gca_surplus_note_use(&scheduler->view.surplus, sizes->used_bytes);
    struct gca_verdict verdict = answer(scheduler, &question);
    if (verdict.action == GCA_CONTINUE || verdict.action == GCA_OUT_OF_MEMORY)
        scheduler->view.just_collected = false;
    scheduler->just_resized =
        request_bytes && (verdict.action == GCA_GROW || verdict.action == GCA_RELEASE);
    /* Another thread may be told to continue while the first is still acting on its advice. */
    if (verdict.action != GCA_CONTINUE) {
        scheduler->advised = verdict;
        scheduler->advised_request_bytes = request_bytes;
    }
    return verdict;
}

/* Starts the record of an action that the runtime has taken, and clears the pending advice. */
static struct gca_decision begin_record(struct gca_scheduler *scheduler, enum gca_action action,
                                        const struct gca_sizes *after, uint64_t now_ns)
{
    bool advised = scheduler->advised.action == action;
    struct gca_decision record = {
        .time_ns = now_ns,
        .action = action,
        .reason = advised ? scheduler->advised.reason : GCA_REASON_RUNTIME,
        .heap_bytes = after->heap_bytes,
        .live_bytes = scheduler->view.after_collection.used_bytes,
        .threshold_bytes = scheduler->view.plan.collect_bytes,
        .share_bytes = scheduler->view.grant.share_bytes,
        .request_bytes = advised ? scheduler->advised_request_bytes : 0,
    };

    scheduler->advised.action = GCA_CONTINUE;
    return record;
}

/* The adapter sets libgc's own rule to the planned headroom, so libgc may reach the plan and
 * collect without having asked. */
static bool followed_the_plan(const struct gca_scheduler *scheduler, uint64_t before_bytes)
{
    uint64_t live = scheduler->view.after_collection.used_bytes,
             point = scheduler->view.plan.collect_bytes;

    return scheduler->view.self_sizing && point != UNLIMITED &&
           before_bytes >= point - sat_sub(point, live) / PLAN_TOLERANCE_DIVISOR;
}

struct gca_decision gca_scheduler_collected(struct gca_scheduler *scheduler,
                                            const struct gca_sizes *after, uint64_t before_bytes,
                                            uint64_t pause_ns, uint64_t now_ns)
{
    const struct gca_rules *rules = rules_of(scheduler);
    struct gca_heap_view *heap = &scheduler->view;
    struct gca_decision record = begin_record(scheduler, GCA_COLLECT, after, now_ns);

    if (record.reason == GCA_REASON_RUNTIME && followed_the_plan(scheduler, before_bytes))
        record.reason = heap->plan.reason;

    struct gca_outcome outcome = {
        .reason = (enum gca_reason)record.reason,
        .request_bytes = record.request_bytes,
        .reached_bytes = sat_add(before_bytes, record.request_bytes),
        .allocated_bytes = sat_sub(before_bytes, heap->after_collection.used_bytes),
        .reclaimed_bytes = sat_sub(before_bytes, after->used_bytes),
        .now_ns = now_ns,
    };

    record.before_bytes = before_bytes;
    record.after_bytes = record.live_bytes = after->used_bytes;
    record.pause_ns = pause_ns;

    gca_surplus_collected(&heap->surplus, after, before_bytes,
                          outcome.reason == GCA_REASON_RUNTIME);
    gca_rates_collected(&heap->rates, outcome.allocated_bytes, after->used_bytes, pause_ns, now_ns);
    heap->after_collection = *after;
    heap->collections++;
    heap->just_collected = true;

    bool near_cap =
        sat_sub(heap->cap_bytes, after->occupied_bytes) < heap->cap_bytes / NEAR_CAP_DIVISOR;
    scheduler->near_cap_collections = near_cap ? scheduler->near_cap_collections + 1 : 0;
    scheduler->just_resized = false;
    scheduler->ordered_collection = GCA_REASON_NONE;
    scheduler->unreleasable_bytes = 0;
    /* The purpose of an idle collection is to give back what it frees. */
    if (outcome.reason == GCA_REASON_IDLE && rules == &gca_adaptive_rules)
        scheduler->ordered_release = GCA_REASON_IDLE;
    if (rules->collected)
        rules->collected(state_of(scheduler), heap, &outcome);
    replan(scheduler);
    return record;
}

void gca_scheduler_note_activity(struct gca_scheduler *scheduler, uint64_t now_ns)
{
    scheduler->adaptive.idle.active_ns = now_ns;
}

bool gca_scheduler_resized(struct gca_scheduler *scheduler, const struct gca_sizes *before,
                           const struct gca_sizes *after, uint64_t now_ns,
                           struct gca_decision *record)
{
    enum gca_action action = scheduler->advised.action;

    if (action == GCA_GROW && after->capacity_bytes > before->capacity_bytes) {
        *record = begin_record(scheduler, action, after, now_ns);
        record->before_bytes = before->capacity_bytes;
        record->after_bytes = after->capacity_bytes;
        return true;
    }
    if (action == GCA_RELEASE && scheduler->advised.reason != GCA_REASON_OVER_SURPLUS &&
        after->heap_bytes < before->heap_bytes) {
        bool reached = after->heap_bytes < sat_add(scheduler->advised.target_bytes, RELEASE_MIN);

        scheduler->unreleasable_bytes = reached ? 0 : after->heap_bytes;
        *record = begin_record(scheduler, action, after, now_ns);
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
        .reason =
            scheduler->view.cap_bytes == UNLIMITED ? GCA_REASON_NO_MEMORY : GCA_REASON_HEAP_LIMIT,
        .before_bytes = sizes->used_bytes,
        .after_bytes = sizes->used_bytes,
        .heap_bytes = sizes->heap_bytes,
        .live_bytes = scheduler->view.after_collection.used_bytes,
        .threshold_bytes = scheduler->view.plan.collect_bytes,
        .share_bytes = scheduler->view.grant.share_bytes,
        .request_bytes = request_bytes,
    };
}

uint64_t gca_scheduler_wanted_loan(const struct gca_scheduler *scheduler,
                                   const struct gca_sizes *sizes)
{
    uint64_t break_even = scheduler->view.plan.break_even_bytes;

    return break_even ? gca_surplus_wanted(
                            &scheduler->view.surplus, sizes,
                            sat_sub(break_even, scheduler->view.after_collection.used_bytes))
                      : 0;
}

void gca_scheduler_order(struct gca_scheduler *scheduler, enum gca_reason reason, bool release)
{
    scheduler->ordered_collection = reason;
    if (release)
        scheduler->ordered_release = reason;
}

bool gca_scheduler_collects_when_idle(const struct gca_scheduler *scheduler,
                                      const struct gca_sizes *sizes)
{
    return rules_of(scheduler) == &gca_adaptive_rules && sizes->heap_bytes >= IDLE_HEAP_MIN;
}

uint64_t gca_scheduler_idle_deadline(const struct gca_scheduler *scheduler,
                                     const struct gca_sizes *sizes, uint64_t now_ns)
{
    if (!gca_scheduler_collects_when_idle(scheduler, sizes) ||
        !(scheduler->view.grant.tight || worth_releasing(scheduler, sizes, 0)))
        return UNLIMITED;
    uint64_t due_ns = gca_idle_due_ns(&scheduler->adaptive.idle, &scheduler->view.grant, sizes,
                                      scheduler->view.rates.last_pause_ns);

    /* The daemon does not wake a heap that is still within its share. So while memory is tight, the
     * heap polls, to see whether its share has fallen far enough to shorten the wait. */
    if (scheduler->view.grant.tight && !scheduler->adaptive.idle.last_was_idle)
        return min_u64(due_ns, sat_add(now_ns, IDLE_TIGHT_NS));
    return due_ns;
}

static void check_sizes(const struct gca_sizes *sizes)
{
    GCA_CHECK(sizes->unbacked_bytes <= sizes->copy_reserve_bytes);
    GCA_CHECK(sizes->copy_reserve_bytes <= sizes->used_bytes);
    GCA_CHECK(sizes->used_bytes <= sizes->occupied_bytes);
    GCA_CHECK(sizes->occupied_bytes <= sizes->heap_bytes);
    GCA_CHECK(sizes->heap_bytes <= sizes->capacity_bytes);
}

static bool is_threshold(const struct gca_thresholds *thresholds, uint64_t bytes)
{
    size_t index = gca_thresholds_find(thresholds, bytes);

    return index < thresholds->count && thresholds->bytes[index] == bytes;
}

void gca_scheduler_check(const struct gca_scheduler *scheduler)
{
    const struct gca_heap_view *heap = &scheduler->view;
    const struct gca_plan *plan = &heap->plan;
    uint64_t live = heap->after_collection.used_bytes;

    check_sizes(&heap->after_collection);
    gca_grant_check(&heap->grant);
    GCA_CHECK(heap->grant.share_bytes <= max_u64(heap->cap_bytes, GCA_SHARE_MIN));
    gca_surplus_check(&heap->surplus);
    GCA_CHECK(heap->surplus.stock.cycles[0].live_bytes == live);

    gca_thresholds_check(&plan->thresholds);
    GCA_CHECK(plan->collect_bytes == UNLIMITED ||
              is_threshold(&plan->thresholds, plan->collect_bytes));
    GCA_CHECK((scheduler->paper.disarmed & ~scheduler->paper.crossed) == 0);
    if (heap->grant.policy.kind != GCA_POLICY_ADAPTIVE) {
        GCA_CHECK(plan->break_even_bytes == 0);
        return;
    }
    /* The heap can allocate before it collects, and passes its share only if live data fills it. */
    GCA_CHECK(plan->collect_bytes >= sat_add(live, 1));
    GCA_CHECK(plan->collect_bytes <= heap->grant.share_bytes ||
              sat_sub(heap->grant.share_bytes, live) <
                  max_u64(GCA_GROWTH_MIN, live / MIN_HEADROOM_DIVISOR) << DOUBLINGS_MAX);
    GCA_CHECK(plan->collect_bytes <= plan->break_even_bytes);
    GCA_CHECK(plan->collect_bytes <= scheduler->adaptive.bounds.used_bytes);
    GCA_CHECK(plan->wanted_bytes <= plan->break_even_bytes);
}
