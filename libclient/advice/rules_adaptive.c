/*
 * The default policy. It collects at the lower of two points: where more heap stops paying, and
 * the first rung of the share's ladder at which a collection will reclaim enough. The paper learns
 * "enough" from the last collection at that rung; a ladder that moves has no such history, so here
 * the reclaimed bytes are foreseen from the live data.
 */
#include "advice/rules.h"

/*
 * A lower rung is enough once collecting there takes a sixth of the program's own time, or leaves
 * twice the live data free. What remains of the share is then left for sudden needs, such as the
 * program's own malloc, which no advice could answer in time.
 */
#define ENOUGH_COSTS 6
#define ENOUGH_LIVES 2

/* The guard against collecting forever: the least progress doubles while starvation lasts. */
#define STEP_DIVISOR 64
#define STARVED_PER_DOUBLING 8

/* A program that reserved a large heap and ends this soon never needed a collection. */
#define GRACE_NS (250 * MILLISECOND)

/* While live data grows and scatters, each cycle uses at most this part of the spare memory. */
#define FRUGAL_DIVISOR 4

#define QUIET_HEAP_MIN (8 * MIB)
#define QUIET_TIGHT_NS (SECOND / 4)
#define FUTILE_MAX 6

#define ROOMY_FROM (32 * MIB)
#define ROOMY_UNTIL (16 * MIB)

static uint64_t least_step(const struct gca_scheduler *scheduler)
{
    uint64_t live = scheduler->after.used_bytes;
    uint64_t doublings = least(scheduler->adaptive.starved / STARVED_PER_DOUBLING, 5);

    return most(GCA_GROWTH_MIN, live / STEP_DIVISOR) << doublings;
}

/* Live data fills the share. Without swap, small steps may still fit in the reserve. With swap,
 * each collection faults the whole heap in, so they are kept as rare as libgc would keep them. */
static void plan_overflow(struct gca_scheduler *scheduler, uint64_t cost)
{
    struct gca_adaptive_state *state = &scheduler->adaptive;
    uint64_t live = scheduler->after.used_bytes;
    uint64_t paged = least(gca_stock_allowance(cost, live), scheduler->grant.swap_bytes / 2);

    state->rung_bytes = plus(live, most(state->step_bytes, paged));
    scheduler->plan.reason = paged > state->step_bytes ? GCA_REASON_PAGING : GCA_REASON_EXHAUSTED;
}

static void plan_rung(struct gca_scheduler *scheduler, uint64_t cost)
{
    const struct gca_ladder *ladder = &scheduler->grant.ladder;
    struct gca_adaptive_state *state = &scheduler->adaptive;
    uint64_t live = scheduler->after.used_bytes;
    uint64_t enough =
        clamp(scaled(cost, ENOUGH_COSTS), state->step_bytes, scaled(most(live, MIB), ENOUGH_LIVES));

    state->rung_bytes = scheduler->grant.share_bytes;
    /* Such a heap's capacity runs ahead of its use, and in time all of it is touched. Past the
     * share, each cycle would release blocks only to fault them in again. */
    if (scheduler->self_sizing)
        state->rung_bytes -= least(state->rung_bytes / 48, (state->rung_bytes - live) / 16);
    scheduler->plan.reason = GCA_REASON_SHARE;
    for (size_t i = 0; i < ladder->count && ladder->rung_bytes[i] < state->rung_bytes; i++) {
        if (minus(ladder->rung_bytes[i], live) < most(enough, gca_ladder_sufficient(ladder, i)))
            continue;
        state->rung_bytes = ladder->rung_bytes[i];
        scheduler->plan.reason =
            scheduler->collections ? GCA_REASON_RECLAIMED_ENOUGH : GCA_REASON_FIRST_CROSSING;
    }

    /* Without compaction, survivors pin the blocks that they land in, and a long cycle scatters
     * them thinly over many. Those blocks are lost to data of other sizes that is yet to come. */
    uint64_t spare = scheduler->grant.share_bytes - live;
    uint64_t frugal = live + most(most(spare / FRUGAL_DIVISOR, live / 8), state->step_bytes);
    if (state->frugal_bytes && frugal < state->rung_bytes) {
        state->rung_bytes = frugal;
        scheduler->plan.reason = GCA_REASON_GROWING;
    }
}

static void plan(struct gca_scheduler *scheduler)
{
    struct gca_adaptive_state *state = &scheduler->adaptive;
    struct gca_plan *plan = &scheduler->plan;
    uint64_t live = scheduler->after.used_bytes;
    uint64_t cost = gca_pace_cost(&scheduler->pace, live);
    uint64_t occupied = scheduler->after.occupied_bytes;

    if (!state->rested)
        state->hurry_bytes =
            most(state->hurry_bytes, occupied + minus(scheduler->grant.share_bytes, occupied) / 2);
    state->step_bytes = least_step(scheduler);
    if (scheduler->grant.share_bytes < plus(live, state->step_bytes))
        plan_overflow(scheduler, cost);
    else
        plan_rung(scheduler, cost);

    uint64_t allowance = gca_pace_allowance(cost, live);
    /* Capacity that libgc has once taken counts against its cap for good, and comes in pieces that
     * a later large object cannot use. */
    if (scheduler->self_sizing)
        allowance =
            least(allowance, most(scheduler->cap_bytes / 16, gca_stock_allowance(cost, live)));
    plan->wanted_bytes = plus(live, allowance);
    plan->collect_bytes = least(state->rung_bytes, most(plan->wanted_bytes, state->spare_bytes));
    if (plan->collect_bytes < state->rung_bytes)
        plan->reason = GCA_REASON_PAYOFF;
    gca_ladder_start_at(&plan->ladder, &scheduler->grant.ladder, plan->collect_bytes);
}

/* The share stops falling at the data that was last seen alive. A heap that waited until then to
 * see whether it has died would be killed in mid-collection, as the neighbour takes the reserve. */
static uint64_t quiet_ns(const struct gca_scheduler *scheduler, const struct gca_sizes *sizes)
{
    uint64_t pause_ns = scheduler->pace.last_pause_ns;
    bool hurried = scheduler->grant.share_bytes < scheduler->adaptive.hurry_bytes;
    uint64_t wait_ns = scheduler->grant.tight
                           ? most(QUIET_TIGHT_NS, scaled(pause_ns, hurried ? 1 : 10))
                           : most(2 * SECOND, scaled(pause_ns, 25));

    if (sizes->heap_bytes < QUIET_HEAP_MIN)
        return UNLIMITED;
    return plus(scheduler->adaptive.busy_ns, scaled(wait_ns, 1 << scheduler->adaptive.futile));
}

uint64_t gca_adaptive_idle_deadline(const struct gca_scheduler *scheduler,
                                    const struct gca_sizes *sizes, uint64_t now_ns)
{
    uint64_t due_ns = quiet_ns(scheduler, sizes);

    /* The daemon wakes no heap that is still within its share. */
    if (due_ns != UNLIMITED && scheduler->grant.tight && !scheduler->adaptive.rested)
        return least(due_ns, plus(now_ns, QUIET_TIGHT_NS));
    return due_ns;
}

static void observe(struct gca_scheduler *scheduler, const struct gca_question *question)
{
    struct gca_adaptive_state *state = &scheduler->adaptive;
    uint64_t allowance = minus(scheduler->plan.collect_bytes, scheduler->after.used_bytes);
    uint64_t headroom = minus(scheduler->grant.share_bytes, question->sizes.heap_bytes);

    if (question->sizes.used_bytes >= plus(state->busy_bytes, allowance / 8)) {
        state->busy_bytes = question->sizes.used_bytes;
        state->busy_ns = question->now_ns;
    }
    state->roomy = headroom >= (state->roomy ? ROOMY_UNTIL : ROOMY_FROM);
}

static uint64_t collection_point(const struct gca_scheduler *scheduler,
                                 const struct gca_question *question)
{
    uint64_t point = scheduler->plan.collect_bytes;

    if (scheduler->plan.reason != GCA_REASON_PAYOFF)
        return point;
    /* One large request is no reason to collect a heap that holds no garbage yet. */
    if (question->allocated_bytes < minus(point, scheduler->after.used_bytes) / 4)
        return scheduler->adaptive.rung_bytes;
    if (minus(question->now_ns, scheduler->start_ns) < GRACE_NS && scheduler->collections == 0 &&
        question->sizes.capacity_bytes > 2 * point)
        return least(question->sizes.capacity_bytes, scheduler->adaptive.rung_bytes);
    return point;
}

/* Partly used blocks may fill the share and still have room in them. A few more are allowed then,
 * since some size classes have none. */
static uint64_t block_slack(const struct gca_scheduler *scheduler)
{
    return scheduler->grant.share_bytes / 128;
}

/* Fragmentation is resident too, so it counts against the share, down to the least step. */
static uint64_t room_for_blocks(const struct gca_scheduler *scheduler,
                                const struct gca_question *question)
{
    const struct gca_adaptive_state *state = &scheduler->adaptive;
    uint64_t crowded = plus(scheduler->after.occupied_bytes, block_slack(scheduler));
    uint64_t room =
        minus(most(scheduler->grant.share_bytes, crowded), question->sizes.occupied_bytes);

    if (scheduler->plan.collect_bytes > scheduler->grant.share_bytes)
        return UNLIMITED;
    if (state->holes_bytes && crowded > scheduler->grant.share_bytes)
        room = least(room, minus(state->holes_bytes, question->allocated_bytes));
    return most(room, minus(state->step_bytes, question->allocated_bytes));
}

static enum gca_reason collection_due(struct gca_scheduler *scheduler,
                                      const struct gca_question *question, uint64_t *room_bytes)
{
    uint64_t request = question->request_bytes;
    uint64_t point = collection_point(scheduler, question);
    uint64_t block_room = room_for_blocks(scheduler, question);
    uint64_t reached = plus(question->sizes.used_bytes, request);

    observe(scheduler, question);
    *room_bytes = least(minus(point, reached), minus(block_room, request));
    /* However large the request, ask again soon after it. */
    if (question->sizes.used_bytes < scheduler->plan.collect_bytes)
        *room_bytes = least(*room_bytes, minus(scheduler->plan.collect_bytes, reached));

    /* Stopping an idle program's threads can cut their sleeps short, so that needs a cause. */
    if (request == 0 && !scheduler->grant.tight &&
        question->sizes.occupied_bytes <= scheduler->grant.share_bytes)
        return GCA_REASON_NONE;
    if (reached > point)
        return scheduler->plan.reason;
    if (block_room == 0 || request > block_room) {
        uint64_t waste = question->sizes.occupied_bytes - question->sizes.used_bytes;
        return waste > scheduler->grant.share_bytes / 16 ? GCA_REASON_FRAGMENTED : GCA_REASON_SHARE;
    }
    if (question->now_ns >= quiet_ns(scheduler, &question->sizes))
        return GCA_REASON_QUIET;
    return GCA_REASON_NONE;
}

static struct gca_verdict growth(const struct gca_scheduler *scheduler,
                                 const struct gca_question *question)
{
    const struct gca_sizes *sizes = &question->sizes;
    uint64_t waste = sizes->occupied_bytes - sizes->used_bytes;
    uint64_t point = scheduler->plan.collect_bytes;
    uint64_t enough = least(plus(point, waste), most(point, scheduler->grant.share_bytes));
    uint64_t doubled = plus(sizes->capacity_bytes, sizes->capacity_bytes);

    /* Small steps would each hold too few whole huge pages. Untouched, the rest costs nothing. */
    if (scheduler->adaptive.roomy && sizes->capacity_bytes >= MIB)
        doubled = most(doubled, plus(sizes->capacity_bytes, ROOMY_FROM));
    /* The share shrinks as the collector's own tables grow, so it is approached by halves. */
    doubled = least(doubled, sizes->capacity_bytes +
                                 minus(scheduler->grant.share_bytes, sizes->capacity_bytes) / 2);

    return (struct gca_verdict){
        .action = GCA_GROW,
        .reason = scheduler->plan.reason == GCA_REASON_PAYOFF || scheduler->collections == 0
                      ? GCA_REASON_DOUBLING
                      : GCA_REASON_NEXT_RUNG,
        .target_bytes = least(doubled, enough),
    };
}

static void collected(struct gca_scheduler *scheduler, const struct gca_outcome *outcome)
{
    struct gca_adaptive_state *state = &scheduler->adaptive;
    const struct gca_sizes *after = &scheduler->after;
    enum gca_reason reason = outcome->reason;
    bool crowded =
        (reason == GCA_REASON_FRAGMENTED || reason == GCA_REASON_SHARE) &&
        plus(after->occupied_bytes, block_slack(scheduler)) > scheduler->grant.share_bytes;
    bool was_crowded = crowded && outcome->pinned_bytes <= 2 * block_slack(scheduler);
    bool starved = reason == GCA_REASON_EXHAUSTED ||
                   (crowded && outcome->allocated_bytes < 2 * state->step_bytes);

    /* If survivors pinned the extra blocks, taking more each time would end in a kill. The next
     * collections come before the holes run out; what fits in them has just been measured. */
    if (!crowded || starved)
        state->holes_bytes = 0;
    else if (was_crowded && outcome->pinned_bytes > block_slack(scheduler) / 2)
        state->holes_bytes = outcome->allocated_bytes - outcome->allocated_bytes / 8;
    state->starved = starved ? state->starved + 1 : 0;
    uint64_t live = after->used_bytes;
    bool grew = live > state->marked_live_bytes + state->marked_live_bytes / 32;
    if (grew || live < state->marked_live_bytes / 2)
        state->marked_live_bytes = live;
    bool scattered = after->occupied_bytes - live > live / 32;
    state->frugal_bytes =
        grew && scattered ? live / 2 : minus(state->frugal_bytes, outcome->allocated_bytes);

    state->busy_ns = outcome->now_ns;
    state->busy_bytes = after->used_bytes;

    state->hurry_bytes = 0;
    state->rested = reason == GCA_REASON_QUIET;
    if (reason == GCA_REASON_QUIET) {
        bool futile = outcome->reclaimed_bytes < after->used_bytes / 8 + MIB;
        state->futile = futile ? (unsigned)least(state->futile + 1, FUTILE_MAX) : 0;
        scheduler->ordered_release = GCA_REASON_QUIET;
    } else if (reason != GCA_REASON_RUNTIME) {
        state->futile = 0;
    }

    /* The paper's test, at the payoff point: a program that is building data gets to fill the heap
     * it already has before it is collected again. */
    bool building =
        reason == GCA_REASON_PAYOFF && outcome->reclaimed_bytes < outcome->allocated_bytes / 2;
    state->spare_bytes = building ? after->capacity_bytes : 0;

    uint64_t cost = gca_pace_cost(&scheduler->pace, after->used_bytes);
    uint64_t needed = plus(after->occupied_bytes, gca_pace_allowance(cost, after->used_bytes));
    state->oversized = !building && after->heap_bytes / 2 > needed ? state->oversized + 1 : 0;
}

static struct gca_verdict release(const struct gca_scheduler *scheduler,
                                  const struct gca_question *question)
{
    const struct gca_sizes *sizes = &question->sizes;
    uint64_t share = scheduler->grant.share_bytes;
    /* A large object may fit no free block and take fresh memory; the reserve covers small ones. */
    uint64_t fresh = question->request_bytes > share / 128 ? question->request_bytes : 0;
    uint64_t keep = most(share, scheduler->plan.collect_bytes);
    struct gca_verdict verdict = {.action = GCA_RELEASE};

    if (plus(sizes->heap_bytes, fresh) > keep + keep / 256) {
        verdict.reason = GCA_REASON_OVER_SHARE;
        verdict.target_bytes = minus(keep, fresh);
    } else if (scheduler->adaptive.oversized >= 2 && scheduler->just_collected) {
        verdict.reason = GCA_REASON_OVERSIZED;
        verdict.target_bytes =
            plus(scheduler->plan.collect_bytes, sizes->occupied_bytes - sizes->used_bytes);
    } else if (question->now_ns >= quiet_ns(scheduler, sizes)) {
        verdict.reason = GCA_REASON_QUIET;
    } else {
        verdict.action = GCA_CONTINUE;
    }
    return verdict;
}

const struct gca_rules gca_adaptive_rules = {
    .plan = plan,
    .collection_due = collection_due,
    .growth = growth,
    .collected = collected,
    .release = release,
};
