/*
 * The default policy. A heap collects at the lowest of three points:
 *
 * - the payoff point, beyond which more headroom no longer makes the program faster;
 * - the share point, the first rung of its share's ladder at which collecting reclaims enough;
 * - the surplus point, at which a libgc program holds stock libgc's baseline plus its loan.
 */
#include "policy/rules.h"

struct point {
    uint64_t bytes;
    enum gca_reason reason;
};

static struct point lower(struct point a, struct point b)
{
    return b.bytes < a.bytes ? b : a;
}

static uint64_t least_headroom(const struct gca_scheduler *scheduler)
{
    uint64_t doublings = least(scheduler->adaptive.starved / STARVED_PER_DOUBLING, DOUBLINGS_MAX);

    return most(GCA_GROWTH_MIN, scheduler->after.used_bytes / STEP_DIVISOR) << doublings;
}

static uint64_t payoff_headroom(const struct gca_scheduler *scheduler)
{
    uint64_t live = scheduler->after.used_bytes, cost = gca_rates_cost(&scheduler->rates, live);
    uint64_t headroom = gca_rates_headroom(cost, live);
    const struct gca_surplus *surplus = &scheduler->surplus;

    if (scheduler->self_sizing)
        headroom = least(headroom, scheduler->cap_bytes / CAP_SPENT_DIVISOR);
    return most(headroom, surplus->bounded ? gca_stock_rule_headroom(&surplus->stock.facts) : 0);
}

/* Live data fills the share. Without swap, small steps may still fit in the reserve. With swap,
 * each collection faults the whole heap in, so they are kept as rare as libgc would keep them. */
static struct point overflow_point(const struct gca_scheduler *scheduler, uint64_t cost)
{
    uint64_t live = scheduler->after.used_bytes, step = least_headroom(scheduler);
    uint64_t paged =
        least(gca_rates_stock_headroom(cost, live), scheduler->grant.swap_bytes / SWAP_DIVISOR);

    return (struct point){plus(live, most(step, paged)),
                          paged > step ? GCA_REASON_PAGING : GCA_REASON_EXHAUSTED};
}

/* The paper learns what is enough from the last collection at each rung. A ladder that moves has
 * no such history, so the reclaimed bytes are foreseen from the live data. */
static struct point share_point(const struct gca_scheduler *scheduler)
{
    const struct gca_thresholds *thresholds = &scheduler->grant.thresholds;
    uint64_t live = scheduler->after.used_bytes, top = scheduler->grant.share_bytes;
    uint64_t cost = gca_rates_cost(&scheduler->rates, live), step = least_headroom(scheduler);
    uint64_t enough =
        clamp(scaled(cost, ENOUGH_COSTS), step, scaled(most(live, TRACED_MIN), ENOUGH_LIVES));

    if (top < plus(live, step))
        return overflow_point(scheduler, cost);
    if (scheduler->self_sizing)
        top -= least(top / SHORTFALL_SHARE_DIVISOR, (top - live) / SHORTFALL_HEADROOM_DIVISOR);
    for (size_t i = 0; i < thresholds->count && thresholds->bytes[i] < top; i++)
        if (minus(thresholds->bytes[i], live) >=
            most(enough, gca_thresholds_sufficient(thresholds, i)))
            return (struct point){thresholds->bytes[i], scheduler->collections
                                                            ? GCA_REASON_RECLAIMED_ENOUGH
                                                            : GCA_REASON_FIRST_CROSSING};
    return (struct point){top, GCA_REASON_SHARE};
}

static void plan(struct gca_scheduler *scheduler)
{
    struct gca_adaptive_state *state = &scheduler->adaptive;
    struct gca_plan *plan = &scheduler->plan;
    uint64_t live = scheduler->after.used_bytes;
    struct point payoff = {most(plus(live, payoff_headroom(scheduler)), state->building_bytes),
                           GCA_REASON_PAYOFF};

    state->bounds = gca_surplus_bounds(&scheduler->surplus);
    struct point bound =
        lower(share_point(scheduler), (struct point){state->bounds.used_bytes, GCA_REASON_SURPLUS});
    struct point first = lower(bound, payoff);

    state->bound_bytes = bound.bytes;
    plan->collect_bytes = first.bytes;
    plan->reason = first.reason;
    plan->payoff_bytes = payoff.bytes;
    plan->wanted_bytes = least(plus(live, payoff_headroom(scheduler)), state->bounds.used_bytes);
    gca_thresholds_start_at(&plan->thresholds, &scheduler->grant.thresholds, first.bytes);
    gca_idle_note_share(&scheduler->idle, scheduler->grant.share_bytes,
                        scheduler->after.occupied_bytes);
}

static uint64_t planned_headroom(const struct gca_scheduler *scheduler)
{
    return minus(scheduler->plan.collect_bytes, scheduler->after.used_bytes);
}

static bool is_idle(const struct gca_scheduler *scheduler, const struct gca_question *question)
{
    return question->now_ns >= gca_idle_due_ns(&scheduler->idle, &scheduler->grant,
                                               &question->sizes, scheduler->rates.last_pause_ns);
}

static uint64_t slack_bytes(const struct gca_scheduler *scheduler)
{
    return scheduler->grant.share_bytes / SLACK_DIVISOR;
}

/* The room that `used_bytes` has left. One large request is no reason to collect for speed a heap
 * that holds no garbage yet. */
static struct point room_for_use(const struct gca_scheduler *scheduler,
                                 const struct gca_question *question)
{
    bool fresh = question->allocated_bytes < planned_headroom(scheduler) / FRESH_DIVISOR;
    uint64_t point = fresh ? scheduler->adaptive.bound_bytes : scheduler->plan.collect_bytes;

    return (struct point){minus(point, question->sizes.used_bytes), scheduler->plan.reason};
}

/* Partly used blocks are resident too, so they count against the share, down to the least step. */
static struct point room_in_share(const struct gca_scheduler *scheduler,
                                  const struct gca_question *question)
{
    const struct gca_sizes *sizes = &question->sizes;
    uint64_t share = scheduler->grant.share_bytes;
    uint64_t crowded = plus(least(scheduler->after.occupied_bytes, share), slack_bytes(scheduler));
    uint64_t room = most(minus(most(share, crowded), sizes->occupied_bytes),
                         minus(least_headroom(scheduler), question->allocated_bytes));
    bool fragmented = sizes->occupied_bytes - sizes->used_bytes > share / FRAGMENTED_DIVISOR;

    return (struct point){scheduler->plan.collect_bytes > share ? UNLIMITED : room,
                          fragmented ? GCA_REASON_FRAGMENTED : GCA_REASON_SHARE};
}

static struct point room_in_loan(const struct gca_scheduler *scheduler,
                                 const struct gca_question *question)
{
    uint64_t blocks = minus(scheduler->adaptive.bounds.dirty_bytes, question->sizes.occupied_bytes);

    return lower((struct point){blocks, GCA_REASON_SURPLUS},
                 (struct point){gca_surplus_outside_room(&scheduler->surplus), GCA_REASON_OUTSIDE});
}

static void observe(struct gca_scheduler *scheduler, const struct gca_question *question)
{
    struct gca_adaptive_state *state = &scheduler->adaptive;
    uint64_t unused = minus(scheduler->grant.share_bytes, question->sizes.heap_bytes);
    uint64_t coming =
        most(planned_headroom(scheduler), plus(question->allocated_bytes, question->request_bytes));

    gca_idle_note_use(&scheduler->idle, question->sizes.used_bytes, planned_headroom(scheduler),
                      question->now_ns);
    state->roomy = unused >= (state->roomy ? ROOMY_UNTIL : ROOMY_FROM) &&
                   gca_surplus_covers_huge_pages(&scheduler->surplus, coming);
}

static enum gca_reason collection_due(struct gca_scheduler *scheduler,
                                      const struct gca_question *question, uint64_t *room_bytes)
{
    const struct gca_sizes *sizes = &question->sizes;
    uint64_t request = question->request_bytes;
    struct point room =
        lower(lower(room_for_use(scheduler, question), room_in_share(scheduler, question)),
              room_in_loan(scheduler, question));

    observe(scheduler, question);
    *room_bytes =
        minus(least(room.bytes, minus(scheduler->plan.collect_bytes, sizes->used_bytes)), request);

    /* Stopping an idle program's threads can cut their sleeps short, so that needs a cause. */
    if (request == 0 && !scheduler->grant.tight &&
        sizes->occupied_bytes <= scheduler->grant.share_bytes)
        return GCA_REASON_NONE;
    if (most(request, 1) > room.bytes)
        return room.reason;
    return is_idle(scheduler, question) ? GCA_REASON_IDLE : GCA_REASON_NONE;
}

static struct gca_verdict growth(const struct gca_scheduler *scheduler,
                                 const struct gca_question *question)
{
    const struct gca_sizes *sizes = &question->sizes;
    uint64_t share = scheduler->grant.share_bytes, point = scheduler->plan.collect_bytes;
    uint64_t enough =
        least(plus(point, sizes->occupied_bytes - sizes->used_bytes), most(point, share));
    /* Small steps would each hold too few whole huge pages. Untouched, the rest costs nothing. */
    uint64_t step =
        most(sizes->capacity_bytes,
             scheduler->adaptive.roomy && sizes->capacity_bytes >= MIB ? ROOMY_FROM : 0);

    /* libgc grows by itself, and in smaller steps. */
    if (scheduler->self_sizing && !scheduler->adaptive.roomy)
        return (struct gca_verdict){.action = GCA_CONTINUE};
    /* The share shrinks as the collector's own tables grow, so it is approached by halves. */
    step = least(step, minus(share, sizes->capacity_bytes) / 2);
    return (struct gca_verdict){
        .action = GCA_GROW,
        .reason = scheduler->plan.reason == GCA_REASON_PAYOFF || scheduler->collections == 0
                      ? GCA_REASON_DOUBLING
                      : GCA_REASON_NEXT_THRESHOLD,
        .target_bytes = least(plus(sizes->capacity_bytes, step), enough),
    };
}

static void collected(struct gca_scheduler *scheduler, const struct gca_outcome *outcome)
{
    struct gca_adaptive_state *state = &scheduler->adaptive;
    const struct gca_sizes *after = &scheduler->after;
    enum gca_reason reason = outcome->reason;
    bool crowded =
        (reason == GCA_REASON_FRAGMENTED || reason == GCA_REASON_SHARE) &&
        plus(after->occupied_bytes, slack_bytes(scheduler)) > scheduler->grant.share_bytes;
    bool starved = reason == GCA_REASON_EXHAUSTED ||
                   (crowded && outcome->allocated_bytes / 2 < least_headroom(scheduler));
    /* The paper's test, at the payoff point: a program that is building data gets to fill the heap
     * that it already has before it is collected again. */
    bool building = reason == GCA_REASON_PAYOFF &&
                    outcome->reclaimed_bytes < outcome->allocated_bytes / BUILDING_DIVISOR;
    uint64_t needed = plus(after->occupied_bytes, payoff_headroom(scheduler));

    state->starved = starved ? state->starved + 1 : 0;
    state->building_bytes = building ? after->capacity_bytes : 0;
    state->oversized =
        !building && after->heap_bytes / OVERSIZED_FACTOR > needed ? state->oversized + 1 : 0;
    gca_idle_collected(&scheduler->idle, reason, after->used_bytes, outcome->reclaimed_bytes,
                       outcome->now_ns);
    if (reason == GCA_REASON_IDLE)
        scheduler->ordered_release = GCA_REASON_IDLE;
}

static struct gca_verdict release(const struct gca_scheduler *scheduler,
                                  const struct gca_question *question)
{
    const struct gca_sizes *sizes = &question->sizes;
    uint64_t keep = most(scheduler->grant.share_bytes, scheduler->plan.collect_bytes);
    /* A large object may fit no free block, and so take memory that is not resident yet. */
    uint64_t large = question->request_bytes > slack_bytes(scheduler) ? question->request_bytes : 0;
    uint64_t fresh =
        scheduler->self_sizing ? large : least(large, sizes->capacity_bytes - sizes->heap_bytes);

    if (plus(sizes->heap_bytes, fresh) > plus(keep, keep / RELEASE_DIVISOR))
        return (struct gca_verdict){GCA_RELEASE, GCA_REASON_OVER_SHARE, minus(keep, fresh)};
    if (scheduler->adaptive.oversized >= OVERSIZED_COLLECTIONS && scheduler->just_collected)
        return (struct gca_verdict){
            GCA_RELEASE, GCA_REASON_OVERSIZED,
            plus(scheduler->plan.collect_bytes, sizes->occupied_bytes - sizes->used_bytes)};
    if (is_idle(scheduler, question))
        return (struct gca_verdict){GCA_RELEASE, GCA_REASON_IDLE};
    if (gca_surplus_is_exceeded(&scheduler->surplus, sizes, large))
        return (struct gca_verdict){GCA_RELEASE, GCA_REASON_OVER_SURPLUS};
    return (struct gca_verdict){GCA_CONTINUE};
}

const struct gca_rules gca_adaptive_rules = {
    .plan = plan,
    .collection_due = collection_due,
    .growth = growth,
    .collected = collected,
    .release = release,
};
