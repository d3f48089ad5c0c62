/*
 * Asks the advisor before the heap takes more memory, and does what it says. Within a cycle,
 * GCA_COLLECT is answered with as few partial collections as make room.
 */
#include "heap/trigger.h"

#include "advice/advisor.h"
#include "heap/budget.h"
#include "heap/collect.h"
#include "heap/world.h"

/* If a full collection leaves less than cap/128 free, allocation fails rather than thrash. */
#define MARGIN_DIVISOR 128

/* Less floating garbage than this is not worth a full collection, if the share has room for it. */
#define FLOATING_MIN (16 * MIB)

/* Whether the reason for the advice calls for a full collection and releasing all free memory. */
static bool is_order_to_shrink(const struct gca_heap *heap)
{
    enum gca_reason reason = gca_advisor_summary(heap->budget.advisor).reason;

    return reason == GCA_REASON_OPERATOR || reason == GCA_REASON_PRESSURE ||
           reason == GCA_REASON_IDLE || reason == GCA_REASON_DESCRIPTORS ||
           reason == GCA_REASON_OUTSIDE;
}

static void release(struct gca_heap *heap, uint64_t target_bytes)
{
    if (gca_advisor_summary(heap->budget.advisor).reason == GCA_REASON_OVER_SURPLUS) {
        gca_arena_release_lazily(&heap->arena);
        heap->budget.describe_stock(false);
        return;
    }
    /* The advisor's target includes the copy reserve, which need not be resident. */
    gca_arena_release(&heap->arena, is_order_to_shrink(heap)
                                        ? 0
                                        : sat_sub(target_bytes, gca_budget_table_bytes(heap)));
    heap->budget.capacity_bytes = target_bytes;
    gca_budget_update(heap);
}

/*
 * An incomplete collector counts dead cycles as live, so the heap would grow until the process is
 * killed. Force a full collection when, with F the live size after the last one,
 *
 *     live - F > min(max(F, FLOATING_MIN), (share - F) / 2 + 1 MiB)
 *
 * Where the hard cap is the bound, the last-resort collection reclaims them instead.
 */
static bool needs_full_collection(const struct gca_budget *budget)
{
    uint64_t spare = sat_sub(budget->share_bytes, budget->full_live_bytes);

    return budget->share_bytes < budget->cap_bytes &&
           sat_sub(budget->live_bytes, budget->full_live_bytes) >
               min_u64(max_u64(budget->full_live_bytes, FLOATING_MIN), spare / 2 + MIB);
}

static uint64_t wanted_free_bytes(const struct gca_collector *collector)
{
    return collector->min_free_bytes ? collector->min_free_bytes(collector) : 0;
}

/* Collects until `bytes` fit or the cycle ends. With 0 bytes, the heap is idle: collect it all. */
static struct gca_collection_stats collect_for(struct gca_mutator *mutator, uint64_t bytes,
                                               const char *reason)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_collection_stats stats;

    gca_budget_read_plan(heap);
    if (!bytes || is_order_to_shrink(heap) || needs_full_collection(&heap->budget))
        return gca_collect_once(mutator, GCA_FULL, reason);
    do
        stats = gca_collect_once(mutator, GCA_PARTIAL, reason);
    while (!stats.ends_cycle && sat_sub(heap->budget.size_bytes, gca_budget_footprint(heap)) <
                                    sat_add(bytes, wanted_free_bytes(heap->collector)));
    return stats;
}

static bool fits_with_margin(const struct gca_heap *heap, uint64_t bytes)
{
    uint64_t cap = heap->budget.cap_bytes;

    return sat_add(gca_budget_footprint(heap), bytes) <= cap - cap / MARGIN_DIVISOR &&
           sat_add(gca_budget_occupied_bytes(heap), bytes) <= cap;
}

/*
 * Repeats full collections while they free frames and the request does not fit. One that left
 * objects in place for lack of room may have freed enough for the next to compact them. `stats`
 * describes the latest collection, if there was one.
 */
static bool collect_as_last_resort(struct gca_mutator *mutator, uint64_t bytes,
                                   struct gca_collection_stats stats, const char *reason)
{
    struct gca_heap *heap = mutator->heap;

    heap->budget.last_resort = true;
    for (uint32_t used = UINT32_MAX; !fits_with_margin(heap, bytes) && heap->arena.used < used;) {
        if (stats.full && stats.copied_bytes == stats.survived_bytes)
            break;
        used = stats.full ? heap->arena.used : UINT32_MAX;
        stats = gca_collect_once(mutator, GCA_FULL, reason);
    }
    heap->budget.last_resort = false;
    return fits_with_margin(heap, bytes);
}

static void accept_grant(struct gca_heap *heap, const struct gca_advice *advice,
                         uint64_t reached_bytes)
{
    struct gca_budget *budget = &heap->budget;

    budget->roomy = advice->flags & GCA_ROOMY;
    /*
     * If the heap replaces libgc, huge pages are surplus: GCA_ROOMY says that the loan covers them.
     */
    bool huge = budget->describe_stock ? budget->roomy : !(advice->flags & GCA_TIGHT);

    budget->granted_bytes = sat_add(reached_bytes, advice->budget_bytes);
    gca_budget_read_plan(heap);
    gca_arena_allow_huge_pages(
        &heap->arena, huge ? max_u64(sat_sub(budget->size_bytes, budget->live_bytes), 1) : 0);
}

/* For a heap of fixed size, which takes no advice. */
static bool make_room_within_cap(struct gca_mutator *mutator, uint64_t bytes)
{
    static const char reason[] = "the heap is full";
    struct gca_heap *heap = mutator->heap;
    struct gca_collection_stats stats = {0};

    gca_arena_allow_huge_pages(&heap->arena, UNLIMITED);
    while (gca_budget_occupied_bytes(heap) + bytes > heap->budget.cap_bytes && !stats.ends_cycle)
        stats = collect_for(mutator, bytes, reason);
    return stats.ends_cycle ? collect_as_last_resort(mutator, bytes, stats, reason) : true;
}

bool gca_make_room(struct gca_mutator *mutator, uint64_t bytes)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_collection_stats stats = {0};

    if (bytes && sat_add(gca_budget_footprint(heap), bytes) <= heap->budget.granted_bytes)
        return true;
    if (bytes > heap->budget.cap_bytes)
        return false;
    heap->budget.request_bytes = bytes;
    if (heap->budget.fixed_size)
        return make_room_within_cap(mutator, bytes);
    if (heap->budget.describe_stock)
        heap->budget.describe_stock(false);
    for (;;) {
        struct gca_usage usage = gca_budget_usage(heap);
        struct gca_advice advice = {.size = sizeof(advice)};

        switch (gca_ask(heap->budget.advisor, &usage, bytes, &advice)) {
        case GCA_CONTINUE:
            accept_grant(heap, &advice, usage.used_bytes + bytes);
            return true;
        case GCA_COLLECT:
            stats = collect_for(mutator, bytes, advice.reason);
            break;
        case GCA_GROW:
            heap->budget.capacity_bytes = advice.target_bytes;
            gca_budget_update(heap);
            break;
        case GCA_RELEASE:
            release(heap, advice.target_bytes);
            break;
        case GCA_UPDATE:
            gca_budget_update(heap);
            break;
        case GCA_OUT_OF_MEMORY:
            return collect_as_last_resort(mutator, bytes, stats, advice.reason);
        }
    }
}

void gca_follow_idle_advice(struct gca_mutator *mutator)
{
    gca_budget_update(mutator->heap);
    gca_make_room(mutator, 0);
}

void gca_follow_advice(struct gca_thread *thread)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    AT_SAFEPOINT(mutator);

    gca_follow_idle_advice(mutator);
}
