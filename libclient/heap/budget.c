/*
 * Turns advice into a heap size, collections and releases.
 *
 * The scheduler thinks in collections of the whole heap. Here one of those is a cycle: the partial
 * collections that it takes to examine the oldest objects again. Until a cycle ends, the heap has
 * the size that the scheduler last planned, and answers GCA_COLLECT with as little as makes room.
 */
#include "heap/budget.h"

#include "advice/advisor.h"

#include <sys/sysinfo.h>

/* Large objects need frames in a row, which only spare addresses can promise. */
#define ADDRESSES_PER_BYTE 4
#define ADDRESSES_MIN (64 * MIB)

/* A heap that a full collection leaves this near its cap would do nothing but collect. */
#define MARGIN_DIVISOR 128

/* However short memory is, collections may copy this part of it, and so undo fragmentation. */
#define COMPACTION_DIVISOR 32

/* Below this, garbage that partial collections pass over is not worth a full one. */
#define FLOATING_MIN (16 * MIB)

/* Between two questions, remembered sets may pass the hard cap by this part of it. */
#define REMSET_DIVISOR 16

int gca_budget_open(struct gca_heap *heap, const struct gca_heap_options *options,
                    uint64_t *arena_bytes)
{
    struct gca_budget *budget = &heap->budget;
    struct gca_options registration = {
        .size = sizeof(registration),
        .name = options->name,
        .collector = heap->collector_name,
        .policy = options->policy,
        .limit_bytes = options->limit_bytes,
    };
    struct sysinfo machine;
    int error = gca_register(&registration, &budget->advisor);

    if (error)
        return error;
    budget->advisor->reports_failures = true;
    budget->cap_bytes = gca_advisor_outlook(budget->advisor).cap_bytes;
    uint64_t memory = sysinfo(&machine) == 0
                          ? ((uint64_t)machine.totalram + machine.totalswap) * machine.mem_unit
                          : 64 * GIB;
    *arena_bytes = least(scaled(budget->cap_bytes, ADDRESSES_PER_BYTE), 2 * memory) + ADDRESSES_MIN;
    return 0;
}

static void read_plan(struct gca_heap *heap)
{
    struct gca_budget *budget = &heap->budget;
    struct gca_outlook outlook = gca_advisor_outlook(budget->advisor);
    bool planned = outlook.collect_bytes != UNLIMITED;

    if (budget->fixed_size)
        outlook.collect_bytes = outlook.share_bytes = budget->capacity_bytes = budget->cap_bytes;
    budget->share_bytes = outlook.share_bytes;
    budget->paging = outlook.paging;
    budget->size_bytes = least(planned ? outlook.collect_bytes : most(budget->capacity_bytes, MIB),
                               budget->cap_bytes);
    heap->arena.ceiling_bytes = least(most(budget->size_bytes, budget->capacity_bytes),
                                      minus(budget->share_bytes, heap->remsets.bytes));
    heap->remsets.limit_bytes =
        most(minus(budget->cap_bytes, gca_arena_resident_bytes(&heap->arena)),
             heap->remsets.bytes + budget->cap_bytes / REMSET_DIVISOR);
}

void gca_budget_set_cap(struct gca_heap *heap, uint64_t cap_bytes)
{
    struct gca_budget *budget = &heap->budget;

    cap_bytes = least(cap_bytes, heap->arena.bytes);
    if (budget->cap_bytes != cap_bytes)
        gca_advisor_set_cap(budget->advisor, cap_bytes);
    budget->cap_bytes = cap_bytes;
    budget->granted_bytes = 0;
    read_plan(heap);
}

static uint64_t held_bytes(const struct gca_heap *heap)
{
    return heap->arena.used * GCA_FRAME - heap->arena.unbacked_bytes + heap->remsets.bytes;
}

/* A reserve that the share cannot afford shrinks, and collections then leave objects in place. */
uint64_t gca_budget_reserve_bytes(const struct gca_heap *heap)
{
    const struct gca_budget *budget = &heap->budget;
    uint64_t reserve = heap->collector->reserve_bytes(heap->collector);
    uint64_t share = budget->share_bytes;

    if (share >= budget->cap_bytes && !budget->elastic)
        return reserve;
    return least(reserve, most(minus(share, plus(budget->live_bytes, budget->request_bytes)) / 3,
                               share / COMPACTION_DIVISOR));
}

uint64_t gca_budget_footprint(const struct gca_heap *heap)
{
    return held_bytes(heap) - heap->collector->hole_bytes + gca_budget_reserve_bytes(heap);
}

/* The footprint with its holes; less the request, if that needs no frame but one of those. */
static uint64_t occupied_bytes(const struct gca_heap *heap)
{
    const struct gca_collector *collector = heap->collector;
    bool in_hole = collector->has_hole && collector->has_hole(collector);

    return minus(gca_budget_footprint(heap) + collector->hole_bytes,
                 in_hole ? heap->budget.request_bytes : 0);
}

uint32_t gca_budget_copy_frames(const struct gca_heap *heap)
{
    const struct gca_budget *budget = &heap->budget;
    uint64_t held = held_bytes(heap);
    uint64_t room = most(minus(budget->share_bytes, held), held / COMPACTION_DIVISOR + GCA_FRAME);

    return (uint32_t)(least(room, minus(budget->cap_bytes, held)) / GCA_FRAME);
}

static struct gca_usage usage_of(const struct gca_heap *heap)
{
    uint64_t reserve = gca_budget_reserve_bytes(heap), occupied = occupied_bytes(heap);

    return (struct gca_usage){
        .size = sizeof(struct gca_usage),
        .used_bytes = least(gca_budget_footprint(heap), occupied),
        .occupied_bytes = occupied,
        .heap_bytes = gca_arena_resident_bytes(&heap->arena) + heap->remsets.bytes,
        .capacity_bytes = heap->budget.capacity_bytes,
        .reserve_bytes = reserve,
    };
}

static void update(struct gca_heap *heap)
{
    struct gca_usage usage = usage_of(heap);

    gca_update(heap->budget.advisor, &usage);
    read_plan(heap);
}

void gca_budget_collected(struct gca_heap *heap, const struct gca_collection_stats *stats,
                          uint64_t before_bytes, uint64_t pause_ns)
{
    struct gca_budget *budget = &heap->budget;

    budget->granted_bytes = 0;
    if (!budget->cycle_pause_ns)
        budget->peak_bytes = before_bytes;
    if (!stats->young || stats->ends_cycle)
        budget->cycle_pause_ns += minus(pause_ns, stats->sweep_ns);
    gca_advisor_count_collection(budget->advisor, pause_ns);
    read_plan(heap);
    if (!stats->ends_cycle)
        return;

    uint64_t filled_bytes = held_bytes(heap) - heap->remsets.bytes - heap->collector->hole_bytes;
    budget->live_bytes = least(stats->live_frames * GCA_FRAME, filled_bytes);
    if (stats->full)
        budget->exact_bytes = budget->live_bytes;
    struct gca_usage after = usage_of(heap);
    after.used_bytes = minus(after.used_bytes, filled_bytes - budget->live_bytes);
    after.occupied_bytes = minus(after.occupied_bytes, filled_bytes - budget->live_bytes);
    if (budget->describe_stock)
        budget->describe_stock(true);
    gca_advisor_end_cycle(budget->advisor, &after, budget->peak_bytes, budget->cycle_pause_ns);
    budget->cycle_pause_ns = 0;
    read_plan(heap);
}

static bool wants_everything(const struct gca_heap *heap)
{
    enum gca_reason reason = gca_advisor_outlook(heap->budget.advisor).reason;

    return reason == GCA_REASON_OPERATOR || reason == GCA_REASON_PRESSURE ||
           reason == GCA_REASON_IDLE || reason == GCA_REASON_DESCRIPTORS ||
           reason == GCA_REASON_OUTSIDE;
}

static void release(struct gca_heap *heap, uint64_t target_bytes)
{
    if (gca_advisor_outlook(heap->budget.advisor).reason == GCA_REASON_OVER_SURPLUS) {
        gca_arena_release_lazily(&heap->arena);
        heap->budget.describe_stock(false);
        return;
    }
    /* The scheduler never aims below the footprint, but the reserve need not be resident. */
    gca_arena_release(&heap->arena,
                      wants_everything(heap) ? 0 : minus(target_bytes, heap->remsets.bytes));
    heap->budget.capacity_bytes = target_bytes;
    update(heap);
}

/* A collector that is not complete takes dead cycles for live data, and the heap would grow for
 * them until it was killed. Under a hard cap, the last resort sees to them. */
static bool needs_full_collection(const struct gca_budget *budget)
{
    uint64_t spare = minus(budget->share_bytes, budget->exact_bytes);

    return budget->share_bytes < budget->cap_bytes &&
           minus(budget->live_bytes, budget->exact_bytes) >
               least(most(budget->exact_bytes, FLOATING_MIN), spare / 2 + MIB);
}

static struct gca_collection_stats collect_for(struct gca_mutator *mutator, uint64_t bytes,
                                               const char *reason)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_collection_stats stats;

    read_plan(heap);
    if (!bytes || wants_everything(heap) || needs_full_collection(&heap->budget))
        return gca_collect_once(mutator, GCA_FULL, reason);
    do
        stats = gca_collect_once(mutator, GCA_PARTIAL, reason);
    while (!stats.ends_cycle && minus(heap->budget.size_bytes, gca_budget_footprint(heap)) <
                                    plus(bytes, heap->collector->enough_bytes(heap->collector)));
    return stats;
}

static bool fits_with_margin(const struct gca_heap *heap, uint64_t bytes)
{
    uint64_t cap = heap->budget.cap_bytes;

    return plus(gca_budget_footprint(heap), bytes) <= cap - cap / MARGIN_DIVISOR &&
           plus(occupied_bytes(heap), bytes) <= cap;
}

/* A full collection that left objects in place has made room for the next one to compact. */
static bool last_resort(struct gca_mutator *mutator, uint64_t bytes,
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

static void go_on(struct gca_heap *heap, const struct gca_advice *advice, uint64_t reached_bytes)
{
    struct gca_budget *budget = &heap->budget;

    budget->roomy = advice->flags & GCA_ROOMY;
    /* In libgc's place, huge pages are surplus, and the advice says whether the loan covers them.
     */
    bool huge = budget->describe_stock ? budget->roomy : !(advice->flags & GCA_TIGHT);

    budget->granted_bytes = plus(reached_bytes, advice->budget_bytes);
    read_plan(heap);
    gca_arena_allow_huge_pages(&heap->arena,
                               huge ? most(minus(budget->size_bytes, budget->live_bytes), 1) : 0);
}

static bool make_room_within_cap(struct gca_mutator *mutator, uint64_t bytes)
{
    static const char reason[] = "the heap is full";
    struct gca_heap *heap = mutator->heap;
    struct gca_collection_stats stats = {0};

    gca_arena_allow_huge_pages(&heap->arena, UNLIMITED);
    while (occupied_bytes(heap) + bytes > heap->budget.cap_bytes && !stats.ends_cycle)
        stats = collect_for(mutator, bytes, reason);
    return stats.ends_cycle ? last_resort(mutator, bytes, stats, reason) : true;
}

bool gca_budget_make_room(struct gca_mutator *mutator, uint64_t bytes)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_collection_stats stats = {0};

    if (bytes && plus(gca_budget_footprint(heap), bytes) <= heap->budget.granted_bytes)
        return true;
    if (bytes > heap->budget.cap_bytes)
        return false;
    heap->budget.request_bytes = bytes;
    if (heap->budget.fixed_size)
        return make_room_within_cap(mutator, bytes);
    if (heap->budget.describe_stock)
        heap->budget.describe_stock(false);
    for (;;) {
        struct gca_usage usage = usage_of(heap);
        struct gca_advice advice = {.size = sizeof(advice)};

        switch (gca_ask(heap->budget.advisor, &usage, bytes, &advice)) {
        case GCA_CONTINUE:
            go_on(heap, &advice, usage.used_bytes + bytes);
            return true;
        case GCA_COLLECT:
            stats = collect_for(mutator, bytes, advice.reason);
            break;
        case GCA_GROW:
            heap->budget.capacity_bytes = advice.target_bytes;
            update(heap);
            break;
        case GCA_RELEASE:
            release(heap, advice.target_bytes);
            break;
        case GCA_UPDATE:
            update(heap);
            break;
        case GCA_OUT_OF_MEMORY:
            return last_resort(mutator, bytes, stats, advice.reason);
        }
    }
}

void gca_budget_note_failure(struct gca_heap *heap, uint64_t bytes)
{
    gca_advisor_note_failure(heap->budget.advisor, bytes);
}

void gca_budget_follow(struct gca_mutator *mutator)
{
    update(mutator->heap);
    gca_budget_make_room(mutator, 0);
}

void gca_follow_advice(struct gca_thread *thread)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    AT_SAFEPOINT(mutator);

    gca_budget_follow(mutator);
}

int gca_heap_urgent_fd(struct gca_heap *heap)
{
    LOCKED(heap);

    return gca_urgent_fd(heap->budget.advisor);
}
