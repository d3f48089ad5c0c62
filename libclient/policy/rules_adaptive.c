/*
 * The rules of the default policy. A heap collects at the lowest of three points:
 *
 * - the break-even point, beyond which more headroom no longer makes the program faster;
 * - the share point, the lowest threshold of its share at which collecting reclaims enough;
 * - the surplus point, at which a libgc program holds stock libgc's baseline plus its loan.
 */
#include "policy/rules_adaptive.h"

#include "policy/thresholds.h"

/* A size, and the reason for the collection that is due when it is reached. */
struct trigger {
    uint64_t bytes;
    enum gca_reason reason;
};

/* Returns `a` on a tie. */
static struct trigger earlier(struct trigger a, struct trigger b)
{
    return b.bytes < a.bytes ? b : a;
}

static uint64_t live_bytes(const struct gca_heap_view *heap)
{
    return heap->after_collection.used_bytes;
}

/* The free space inside partly used blocks. */
static uint64_t hole_bytes(const struct gca_sizes *sizes)
{
    return sizes->occupied_bytes - sizes->used_bytes;
}

static uint64_t min_headroom(const struct gca_adaptive_state *adaptive,
                             const struct gca_heap_view *heap)
{
    uint64_t doublings = min_u64(adaptive->starved / STARVED_PER_DOUBLING, DOUBLINGS_MAX);

    return max_u64(GCA_GROWTH_MIN, live_bytes(heap) / MIN_HEADROOM_DIVISOR) << doublings;
}

/* A libgc program never gets less than stock libgc's rule would give it. No heap gets 0, however
 * small its cap, because a threshold must be positive. */
static uint64_t break_even_headroom(const struct gca_heap_view *heap)
{
    uint64_t live = live_bytes(heap), cost = gca_rates_cost(&heap->rates, live);
    uint64_t headroom = gca_rates_headroom(cost, live);
    const struct gca_surplus *surplus = &heap->surplus;

    /* A chain of ordered finalizers advances by one object in each collection. */
    if (surplus->stock.facts.finalizers_wait)
        headroom = sat_add(gca_stock_rule_headroom(&surplus->stock.facts),
                           surplus->stock.facts.buffer_bytes);
    if (heap->self_sizing)
        headroom = min_u64(headroom, heap->cap_bytes / CAP_HEADROOM_DIVISOR);
    return max_u64(headroom, surplus->bounded ? gca_stock_rule_headroom(&surplus->stock.facts) : 1);
}

/*
 * The share point of a heap whose live data fills its share. Without swap, the heap takes the
 * minimum headroom, which may still fit in the safety margin. With swap, each collection faults the
 * whole heap in, so the heap takes libgc's headroom, and collects as rarely as libgc would.
 */
static struct trigger overflow_point(const struct gca_heap_view *heap, uint64_t cost_bytes,
                                     uint64_t min_bytes)
{
    uint64_t live = live_bytes(heap);
    uint64_t paged =
        min_u64(gca_rates_stock_headroom(cost_bytes, live), heap->grant.swap_bytes / SWAP_DIVISOR);

    return (struct trigger){sat_add(live, max_u64(min_bytes, paged)),
                            paged > min_bytes ? GCA_REASON_PAGING : GCA_REASON_EXHAUSTED};
}

/*
 * The paper remembers what the last collection at each threshold reclaimed. Our thresholds move
 * with the share and so have no such history. We predict that a collection at T reclaims T - L
 * instead.
 */
static struct trigger share_point(const struct gca_adaptive_state *adaptive,
                                  const struct gca_heap_view *heap)
{
    const struct gca_thresholds *thresholds = &heap->grant.thresholds;
    uint64_t live = live_bytes(heap), top = heap->grant.share_bytes;
    uint64_t cost = gca_rates_cost(&heap->rates, live), minimum = min_headroom(adaptive, heap);
    uint64_t enough = clamp(sat_scale(cost, ENOUGH_COST_FACTOR), minimum,
                            sat_scale(max_u64(live, MARKED_MIN), ENOUGH_LIVE_FACTOR));
    enum gca_reason crossing =
        heap->collections ? GCA_REASON_RECLAIMED_ENOUGH : GCA_REASON_FIRST_CROSSING;

    if (top < sat_add(live, minimum))
        return overflow_point(heap, cost, minimum);
    if (heap->self_sizing)
        top -= min_u64(top / SHORTFALL_SHARE_DIVISOR, (top - live) / SHORTFALL_HEADROOM_DIVISOR);
    for (size_t i = 0; i < thresholds->count && thresholds->bytes[i] < top; i++)
        if (sat_sub(thresholds->bytes[i], live) >=
            max_u64(enough, gca_thresholds_sufficient(thresholds, i)))
            return (struct trigger){thresholds->bytes[i], crossing};
    return (struct trigger){top, GCA_REASON_SHARE};
}

static struct gca_plan make_plan(void *state, const struct gca_heap_view *heap)
{
    struct gca_adaptive_state *adaptive = state;
    uint64_t preferred = sat_add(live_bytes(heap), break_even_headroom(heap));
    struct trigger break_even = {max_u64(preferred, adaptive->building_bytes),
                                 GCA_REASON_BREAK_EVEN};

    adaptive->bounds = gca_surplus_bounds(&heap->surplus);
    struct trigger surplus_point = {adaptive->bounds.used_bytes, GCA_REASON_SURPLUS};
    struct trigger bound = earlier(share_point(adaptive, heap), surplus_point);
    struct trigger first = earlier(bound, break_even);
    struct gca_plan plan = {
        .collect_bytes = first.bytes,
        .reason = first.reason,
        .wanted_bytes = min_u64(preferred, surplus_point.bytes),
        .break_even_bytes = break_even.bytes,
    };

    gca_thresholds_start_at(&plan.thresholds, &heap->grant.thresholds, first.bytes);
    adaptive->bound_bytes = bound.bytes;
    gca_idle_note_share(&adaptive->idle, heap->grant.share_bytes,
                        heap->after_collection.occupied_bytes);
    return plan;
}

static uint64_t planned_headroom(const struct gca_heap_view *heap)
{
    return sat_sub(heap->plan.collect_bytes, live_bytes(heap));
}

static bool is_idle(const struct gca_adaptive_state *adaptive, const struct gca_heap_view *heap,
                    const struct gca_question *question)
{
    return question->now_ns >= gca_idle_due_ns(&adaptive->idle, &heap->grant, &question->sizes,
                                               heap->rates.last_pause_ns);
}

static uint64_t slack_bytes(const struct gca_heap_view *heap)
{
    return heap->grant.share_bytes / SLACK_DIVISOR;
}

/* What may be allocated before the used bytes pass the plan. Early in a cycle the heap holds little
 * garbage, so a large request may pass the break-even point, though not the other two. */
static struct trigger room_in_plan(const struct gca_adaptive_state *adaptive,
                                   const struct gca_heap_view *heap,
                                   const struct gca_question *question)
{
    bool early = question->allocated_bytes < planned_headroom(heap) / EARLY_CYCLE_DIVISOR;
    uint64_t point = early ? adaptive->bound_bytes : heap->plan.collect_bytes;

    return (struct trigger){sat_sub(point, question->sizes.used_bytes), heap->plan.reason};
}

/* What may be allocated before the occupied blocks fill the share. Their holes are resident too, so
 * they count. The heap always gets its minimum headroom. */
static struct trigger room_in_share(const struct gca_adaptive_state *adaptive,
                                    const struct gca_heap_view *heap,
                                    const struct gca_question *question)
{
    const struct gca_sizes *sizes = &question->sizes;
    uint64_t share = heap->grant.share_bytes;
    uint64_t with_slack =
        sat_add(min_u64(heap->after_collection.occupied_bytes, share), slack_bytes(heap));
    uint64_t room = max_u64(sat_sub(max_u64(share, with_slack), sizes->occupied_bytes),
                            sat_sub(min_headroom(adaptive, heap), question->allocated_bytes));
    bool fragmented = hole_bytes(sizes) > share / FRAGMENTED_DIVISOR;

    return (struct trigger){heap->plan.collect_bytes > share ? UNLIMITED : room,
                            fragmented ? GCA_REASON_FRAGMENTED : GCA_REASON_SHARE};
}

/* What may be allocated before the occupied blocks, or memory outside the heap, use up the loan. */
static struct trigger room_in_loan(const struct gca_adaptive_state *adaptive,
                                   const struct gca_heap_view *heap,
                                   const struct gca_question *question)
{
    uint64_t blocks = sat_sub(adaptive->bounds.dirty_bytes, question->sizes.occupied_bytes);

    return earlier((struct trigger){blocks, GCA_REASON_SURPLUS},
                   (struct trigger){gca_surplus_outside_room(&heap->surplus), GCA_REASON_OUTSIDE});
}

static bool is_roomy(const struct gca_adaptive_state *adaptive, const struct gca_heap_view *heap,
                     const struct gca_question *question)
{
    uint64_t unused = sat_sub(heap->grant.share_bytes, question->sizes.heap_bytes);
    uint64_t headroom = max_u64(planned_headroom(heap),
                                sat_add(question->allocated_bytes, question->request_bytes));

    return unused >= (adaptive->roomy ? ROOMY_UNTIL : ROOMY_FROM) &&
           gca_surplus_covers_huge_pages(&heap->surplus, headroom);
}

static enum gca_reason collection_due(void *state, const struct gca_heap_view *heap,
                                      const struct gca_question *question, uint64_t *room_bytes)
{
    struct gca_adaptive_state *adaptive = state;
    const struct gca_sizes *sizes = &question->sizes;
    uint64_t request = question->request_bytes;
    struct trigger room = earlier(
        earlier(room_in_plan(adaptive, heap, question), room_in_share(adaptive, heap, question)),
        room_in_loan(adaptive, heap, question));

    gca_idle_note_use(&adaptive->idle, sizes->used_bytes, planned_headroom(heap), question->now_ns);
    adaptive->roomy = is_roomy(adaptive, heap, question);
    *room_bytes =
        sat_sub(min_u64(room.bytes, sat_sub(heap->plan.collect_bytes, sizes->used_bytes)), request);

    /* Stopping an idle program's threads can interrupt their sleeps. So a heap that is not
     * allocating is collected only if memory is tight or the heap is over its share. */
    if (request == 0 && !heap->grant.tight && sizes->occupied_bytes <= heap->grant.share_bytes)
        return GCA_REASON_NONE;
    if (max_u64(request, 1) > room.bytes)
        return room.reason;
    return is_idle(adaptive, heap, question) ? GCA_REASON_IDLE : GCA_REASON_NONE;
}

/* Doubles the capacity, but not beyond what the heap needs to reach its next collection. */
static struct gca_verdict growth(const void *state, const struct gca_heap_view *heap,
                                 const struct gca_question *question)
{
    const struct gca_adaptive_state *adaptive = state;
    uint64_t capacity = question->sizes.capacity_bytes;
    uint64_t share = heap->grant.share_bytes, point = heap->plan.collect_bytes;
    uint64_t enough = min_u64(sat_add(point, hole_bytes(&question->sizes)), max_u64(point, share));
    uint64_t step =
        max_u64(capacity, adaptive->roomy && capacity >= ROOMY_MIN_CAPACITY ? ROOMY_GROWTH : 0);

    /* Without huge pages, libgc's own smaller steps are better. */
    if (heap->self_sizing && !adaptive->roomy)
        return (struct gca_verdict){.action = GCA_CONTINUE};
    step = min_u64(step, sat_sub(share, capacity) / GROWTH_SHARE_DIVISOR);
    return (struct gca_verdict){
        .action = GCA_GROW,
        .reason = heap->plan.reason == GCA_REASON_BREAK_EVEN || heap->collections == 0
                      ? GCA_REASON_DOUBLING
                      : GCA_REASON_NEXT_THRESHOLD,
        .target_bytes = min_u64(sat_add(capacity, step), enough),
    };
}

static void collected(void *state, const struct gca_heap_view *heap,
                      const struct gca_outcome *outcome)
{
    struct gca_adaptive_state *adaptive = state;
    const struct gca_sizes *after = &heap->after_collection;
    enum gca_reason reason = outcome->reason;
    bool blocks_fill_share =
        (reason == GCA_REASON_FRAGMENTED || reason == GCA_REASON_SHARE) &&
        sat_add(after->occupied_bytes, slack_bytes(heap)) > heap->grant.share_bytes;
    bool short_cycle = outcome->allocated_bytes / STARVED_FACTOR < min_headroom(adaptive, heap);
    bool starved = reason == GCA_REASON_EXHAUSTED || (blocks_fill_share && short_cycle);
    /* The paper's test for a poor collection, applied at the break-even point. A program that is
     * building data may fill the capacity that it already has before it is collected again. */
    bool building = reason == GCA_REASON_BREAK_EVEN &&
                    outcome->reclaimed_bytes < outcome->allocated_bytes / BUILDING_DIVISOR;
    uint64_t needed = sat_add(after->occupied_bytes, break_even_headroom(heap));
    bool oversized = !building && after->heap_bytes / OVERSIZED_FACTOR > needed;

    adaptive->starved = starved ? adaptive->starved + 1 : 0;
    adaptive->building_bytes = building ? after->capacity_bytes : 0;
    adaptive->oversized = oversized ? adaptive->oversized + 1 : 0;
    gca_idle_collected(&adaptive->idle, reason, after->used_bytes, outcome->reclaimed_bytes,
                       outcome->now_ns);
}

static struct gca_verdict release(const void *state, const struct gca_heap_view *heap,
                                  const struct gca_question *question)
{
    const struct gca_adaptive_state *adaptive = state;
    const struct gca_sizes *sizes = &question->sizes;
    uint64_t keep = max_u64(heap->grant.share_bytes, heap->plan.collect_bytes);
    /* A large object may fit no free block, and so take memory that is not resident yet. */
    uint64_t large = question->request_bytes > slack_bytes(heap) ? question->request_bytes : 0;
    uint64_t fresh =
        heap->self_sizing ? large : min_u64(large, sizes->capacity_bytes - sizes->heap_bytes);

    if (sat_add(sizes->heap_bytes, fresh) > sat_add(keep, keep / RELEASE_DIVISOR))
        return (struct gca_verdict){GCA_RELEASE, GCA_REASON_OVER_SHARE, sat_sub(keep, fresh)};
    if (adaptive->oversized >= OVERSIZED_COLLECTIONS && heap->just_collected)
        return (struct gca_verdict){GCA_RELEASE, GCA_REASON_OVERSIZED,
                                    sat_add(heap->plan.collect_bytes, hole_bytes(sizes))};
    if (is_idle(adaptive, heap, question))
        return (struct gca_verdict){GCA_RELEASE, GCA_REASON_IDLE};
    if (gca_surplus_is_exceeded(&heap->surplus, sizes, large))
        return (struct gca_verdict){GCA_RELEASE, GCA_REASON_OVER_SURPLUS};
    return (struct gca_verdict){GCA_CONTINUE};
}

const struct gca_rules gca_adaptive_rules = {
    .plan = make_plan,
    .collection_due = collection_due,
    .growth = growth,
    .collected = collected,
    .release = release,
};
