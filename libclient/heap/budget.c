/* Computes the heap's footprint and sizes, and reports collections to the advisor. */
#include "heap/budget.h"

#include "advice/advisor.h"

#include <sys/sysinfo.h>

/*
 * Large objects need consecutive frames, and only spare address space makes those easy to find:
 *
 *     arena size = min(ADDRESSES_PER_BYTE * cap, 2 * (RAM + swap)) + ADDRESSES_MIN
 */
#define ADDRESSES_PER_BYTE 4
#define ADDRESSES_MIN (64 * MIB)
#define ASSUMED_MEMORY (64 * GIB) /* if sysinfo fails */

/* However short memory is, a collection may copy 1/32 of the heap, to undo fragmentation. */
#define COMPACTION_DIVISOR 32

/* Between two readings of the plan, remembered sets may grow by cap/16, even past the hard cap. */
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
    int error = gca_advisor_register(&registration, heap->collector_reason, &budget->advisor);

    if (error)
        return error;
    gca_advisor_defer_failures(budget->advisor);
    budget->cap_bytes = gca_advisor_summary(budget->advisor).cap_bytes;
    uint64_t memory = sysinfo(&machine) == 0
                          ? ((uint64_t)machine.totalram + machine.totalswap) * machine.mem_unit
                          : ASSUMED_MEMORY;
    *arena_bytes =
        min_u64(sat_scale(budget->cap_bytes, ADDRESSES_PER_BYTE), 2 * memory) + ADDRESSES_MIN;
    return 0;
}

void gca_budget_read_plan(struct gca_heap *heap)
{
    struct gca_budget *budget = &heap->budget;
    struct gca_plan_summary summary = gca_advisor_summary(budget->advisor);
    bool planned = summary.collect_bytes != UNLIMITED;

    if (budget->fixed_size)
        summary.collect_bytes = summary.share_bytes = budget->capacity_bytes = budget->cap_bytes;
    budget->share_bytes = summary.share_bytes;
    budget->paging = summary.paging;
    budget->size_bytes = min_u64(
        planned ? summary.collect_bytes : max_u64(budget->capacity_bytes, MIB), budget->cap_bytes);
    heap->arena.ceiling_bytes = min_u64(max_u64(budget->size_bytes, budget->capacity_bytes),
                                        sat_sub(budget->share_bytes, gca_budget_table_bytes(heap)));
    budget->remembered_limit_bytes =
        max_u64(sat_sub(budget->cap_bytes, gca_arena_resident_bytes(&heap->arena)),
                budget->remembered_bytes + budget->cap_bytes / REMSET_DIVISOR);
}

void gca_budget_set_cap(struct gca_heap *heap, uint64_t cap_bytes)
{
    struct gca_budget *budget = &heap->budget;

    cap_bytes = min_u64(cap_bytes, heap->arena.bytes);
    if (budget->cap_bytes != cap_bytes)
        gca_advisor_set_cap(budget->advisor, cap_bytes);
    budget->cap_bytes = cap_bytes;
    budget->granted_bytes = 0;
    gca_budget_read_plan(heap);
}

static uint64_t held_bytes(const struct gca_heap *heap)
{
    return heap->arena.used * GCA_FRAME - heap->arena.unbacked_bytes + gca_budget_table_bytes(heap);
}

/*
 * If the share is below the cap, or the heap is elastic, the copy reserve is at most
 *
 *     max((share - live - request) / 3, share / COMPACTION_DIVISOR)
 *
 * A collection that runs out of room then leaves the remaining objects in place.
 */
uint64_t gca_budget_copy_reserve_bytes(const struct gca_heap *heap)
{
    const struct gca_budget *budget = &heap->budget;
    const struct gca_collector *collector = heap->collector;
    uint64_t copy_reserve =
        collector->copy_reserve_bytes ? collector->copy_reserve_bytes(collector) : 0;
    uint64_t share = budget->share_bytes;

    if (share >= budget->cap_bytes && !budget->elastic)
        return copy_reserve;
    return min_u64(copy_reserve,
                   max_u64(sat_sub(share, sat_add(budget->live_bytes, budget->request_bytes)) / 3,
                           share / COMPACTION_DIVISOR));
}

uint64_t gca_budget_footprint(const struct gca_heap *heap)
{
    return held_bytes(heap) - heap->collector->hole_bytes + gca_budget_copy_reserve_bytes(heap);
}

uint64_t gca_budget_occupied_bytes(const struct gca_heap *heap)
{
    const struct gca_collector *collector = heap->collector;
    bool in_hole = collector->has_hole && collector->has_hole(collector);
    uint64_t copies =
        collector->reserve_in_holes_bytes ? collector->reserve_in_holes_bytes(collector) : 0;

    /* Holes cannot stand in for the whole frames that compaction needs. */
    if (copies)
        copies = min_u64(copies, sat_sub(gca_budget_copy_reserve_bytes(heap),
                                         held_bytes(heap) / COMPACTION_DIVISOR));
    return sat_sub(gca_budget_footprint(heap) + collector->hole_bytes,
                   in_hole ? heap->budget.request_bytes : copies);
}

uint32_t gca_budget_copy_frames(const struct gca_heap *heap)
{
    const struct gca_budget *budget = &heap->budget;
    uint64_t held = held_bytes(heap);
    uint64_t room =
        max_u64(sat_sub(budget->share_bytes, held), held / COMPACTION_DIVISOR + GCA_FRAME);

    /* The tables grow without asking, and must not take the room that was reserved for copies. */
    return (
        uint32_t)(min_u64(room, sat_sub(budget->cap_bytes, held - gca_budget_table_bytes(heap))) /
                  GCA_FRAME);
}

struct gca_usage gca_budget_usage(const struct gca_heap *heap)
{
    uint64_t copy_reserve = gca_budget_copy_reserve_bytes(heap),
             occupied = gca_budget_occupied_bytes(heap);

    return (struct gca_usage){
        .size = sizeof(struct gca_usage),
        .used_bytes = min_u64(gca_budget_footprint(heap), occupied),
        .occupied_bytes = occupied,
        .heap_bytes = gca_arena_resident_bytes(&heap->arena) + gca_budget_table_bytes(heap),
        .capacity_bytes = heap->budget.capacity_bytes,
        .reserve_bytes = copy_reserve,
    };
}

void gca_budget_update(struct gca_heap *heap)
{
    struct gca_usage usage = gca_budget_usage(heap);

    gca_update(heap->budget.advisor, &usage);
    gca_budget_read_plan(heap);
}

void gca_budget_collected(struct gca_heap *heap, const struct gca_collection_stats *stats,
                          uint64_t before_bytes, uint64_t pause_ns)
{
    struct gca_budget *budget = &heap->budget;

    budget->granted_bytes = 0;
    if (!budget->cycle_pause_ns)
        budget->peak_bytes = before_bytes;
    if (!stats->young || stats->cramped || stats->ends_cycle)
        budget->cycle_pause_ns += sat_sub(pause_ns, stats->sweep_ns);
    gca_advisor_count_collection(budget->advisor, pause_ns);
    gca_budget_read_plan(heap);
    if (!stats->ends_cycle)
        return;

    /* Report the live size only: frames allocated during the cycle may hold mostly garbage. */
    uint64_t filled_bytes =
        held_bytes(heap) - gca_budget_table_bytes(heap) - heap->collector->hole_bytes;
    budget->live_bytes = min_u64(stats->live_frames * GCA_FRAME, filled_bytes);
    if (stats->full)
        budget->full_live_bytes = budget->live_bytes;
    struct gca_usage after = gca_budget_usage(heap);
    after.used_bytes = sat_sub(after.used_bytes, filled_bytes - budget->live_bytes);
    after.occupied_bytes = sat_sub(after.occupied_bytes, filled_bytes - budget->live_bytes);
    if (budget->describe_stock)
        budget->describe_stock(true);
    gca_advisor_end_cycle(budget->advisor, &after, budget->peak_bytes, budget->cycle_pause_ns);
    budget->cycle_pause_ns = 0;
    gca_budget_read_plan(heap);
}

int gca_heap_urgent_fd(struct gca_heap *heap)
{
    LOCKED(heap);

    return gca_urgent_fd(heap->budget.advisor);
}
