/*
 * Accounts for external memory, and decides when its growth calls for a collection.
 *
 * No collection shows how much of it is live, because finalizers free it later. The estimate is its
 * lowest total since that collection. A partial collection is due one step above the estimate for
 * the last collection. A full one, for owners that have grown old, is due FULL_STEPS above the
 * estimate for the last full one. A step is proportional to the live data, inside the heap and
 * outside, so the work is linear in the bytes that the program reports.
 */
#include "heap/external.h"

#include "advice/advisor.h"
#include "heap/budget.h"
#include "heap/buffers.h"
#include "heap/collect.h"
#include "heap/world.h"

/* So two cheap collections come before each full one, and garbage stays below the live data. */
#define FULL_STEPS UINT64_C(3)
#define STEP_DIVISOR 4
/* Touching this much fresh memory takes milliseconds, which dwarfs a small heap's collection. */
#define STEP_MIN (8 * MIB)

/* Garbage may take half of the free memory. The rest is for finalizers that run late. */
#define ROOM_DIVISOR 2
/* However short memory is, a step is no less than max(live / DIVISOR, MIN), or it would thrash. */
#define TIGHT_STEP_DIVISOR 64
#define TIGHT_STEP_MIN (MIB / 2)

/* As the advisor does for the heap, measure again before 1/8 of the free memory may be gone. */
#define MEASURE_DIVISOR 8

static uint64_t room_above(const struct gca_heap *heap, uint64_t external_bytes)
{
    return sat_sub(heap->external.pool_bytes, sat_add(gca_budget_footprint(heap), external_bytes));
}

/*
 * The heap's share shrinks by what external memory takes, so their sum is the pool for both. The
 * hard cap bounds only the heap, and a share that it has cut says nothing of free memory.
 */
static void measure(struct gca_heap *heap)
{
    struct gca_external *external = &heap->external;
    uint64_t total = heap->statistics.external_bytes;

    gca_advisor_expire_measurement(heap->budget.advisor);
    gca_budget_update(heap);
    heap->budget.granted_bytes = 0;

    struct gca_plan_summary summary = gca_advisor_summary(heap->budget.advisor);
    external->pool_bytes = sat_add(
        summary.share_bytes < summary.cap_bytes ? summary.share_bytes : summary.reach_bytes, total);
    external->unmeasured_bytes = 0;
    external->measure_bytes = room_above(heap, total) / MEASURE_DIVISOR;
}

static uint64_t step_bytes(const struct gca_heap *heap)
{
    uint64_t external_live = heap->external.lowest_since_full;
    uint64_t live = sat_add(external_live, heap->statistics.object_bytes);

    return clamp(room_above(heap, external_live) / ROOM_DIVISOR / FULL_STEPS,
                 max_u64(live / TIGHT_STEP_DIVISOR, TIGHT_STEP_MIN),
                 max_u64(live / STEP_DIVISOR, STEP_MIN));
}

/* Starts the estimates anew after collections. Call it before the total changes. */
static void note_collections(struct gca_heap *heap)
{
    struct gca_external *external = &heap->external;
    const struct gca_heap_statistics *statistics = &heap->statistics;

    if (external->collections != statistics->collections)
        external->lowest = statistics->external_bytes;
    if (external->full_collections != statistics->full_collections)
        external->lowest_since_full = statistics->external_bytes;
    external->collections = statistics->collections;
    external->full_collections = statistics->full_collections;
}

/* Whether a collection is due, and if so which. */
static bool is_due(const struct gca_heap *heap, enum gca_depth *depth)
{
    uint64_t total = heap->statistics.external_bytes, step = step_bytes(heap);

    *depth =
        (total - heap->external.lowest_since_full) / FULL_STEPS > step ? GCA_FULL : GCA_PARTIAL;
    return *depth == GCA_FULL || total - heap->external.lowest > step;
}

void gca_note_external(struct gca_thread *thread, int64_t change_bytes)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    struct gca_heap *heap = mutator->heap;
    struct gca_external *external = &heap->external;
    uint64_t *total = &heap->statistics.external_bytes;
    enum gca_depth depth;
    LOCKED(heap);

    note_collections(heap);
    if (change_bytes <= 0) {
        *total = sat_sub(*total, -(uint64_t)change_bytes);
        external->lowest = min_u64(external->lowest, *total);
        external->lowest_since_full = min_u64(external->lowest_since_full, *total);
        return;
    }
    *total = sat_add(*total, (uint64_t)change_bytes);
    external->unmeasured_bytes = sat_add(external->unmeasured_bytes, (uint64_t)change_bytes);
    if (external->unmeasured_bytes > max_u64(external->measure_bytes, TIGHT_STEP_MIN))
        measure(heap);
    if (!is_due(heap, &depth))
        return;
    __atomic_store_n(&external->due, true, __ATOMIC_RELAXED);
    /* One buffer could hold a thousand more owners, so the next allocation must not be inline. */
    gca_buffers_close_all(mutator);
}

void gca_collect_for_external(struct gca_mutator *mutator)
{
    struct gca_heap *heap = mutator->heap;
    enum gca_depth depth;
    AT_SAFEPOINT(mutator);

    /* The program may have freed the memory since, or another thread may have collected. */
    __atomic_store_n(&heap->external.due, false, __ATOMIC_RELAXED);
    note_collections(heap);
    if (is_due(heap, &depth))
        gca_collect_once(mutator, depth, "external memory has grown, and garbage may own it");
}
