/* Divides the heap between the nursery and the old increment, and decides when to defragment. */
#include "collectors/copying/beltway/in_place.h"

#include "heap/budget.h"

/* Promotion leaves 1/32 of the heap free, so that compaction can always start. */
#define COMPACTION_DIVISOR 32

/* A full collection that was asked for leaves holes of at most 1/8 of the live data. */
#define TOLERATED_HOLES_DIVISOR 8

/*
 * Frames move if they have fewer live bytes than this: in any collection; in one that compacts; and
 * before an allocation fails.
 */
#define SPARSE_BYTES (GCA_FRAME / 4)
#define DENSE_BYTES (GCA_FRAME * 7 / 8)
#define FULL_BYTES (GCA_FRAME * 63 / 64)

static const struct gca_space *old_space(const struct gca_in_place *policy)
{
    static const struct gca_space empty;

    return policy->belts->belt[1].count ? policy->belts->belt[1].increments[0] : &empty;
}

uint64_t gca_in_place_hole_bytes(const struct gca_in_place *policy)
{
    return old_space(policy)->hole_bytes;
}

static uint64_t movable_nursery_bytes(const struct gca_in_place *policy)
{
    const struct gca_belt *belt = &policy->belts->belt[0];
    uint64_t frames = 0;

    for (unsigned i = 0; i < belt->count; i++)
        frames += belt->increments[i]->movable_frames;
    return frames * GCA_FRAME;
}

/* Holes are filled first, or they would stay empty while the heap grew. `stress` moves all it can.
 */
static bool would_keep_nursery(const struct gca_in_place *policy)
{
    return gca_nursery_is_dense(policy->nursery) && !policy->heap->debug.stress &&
           gca_in_place_hole_bytes(policy) < movable_nursery_bytes(policy) / 2;
}

static uint64_t least_nursery_bytes(const struct gca_in_place *policy, uint64_t live_bytes)
{
    return min_u64(gca_nursery_share_bytes(policy->heap->budget.size_bytes, live_bytes),
                   policy->nursery->limit_bytes);
}

/*
 * Survivors beyond this stay in place, unless there happens to be room. A nursery that is kept
 * frees no frames, so then this is the room for the next one.
 */
static uint64_t promotion_bytes(const struct gca_in_place *policy)
{
    uint64_t bytes = gca_nursery_reserve_bytes(policy->nursery, movable_nursery_bytes(policy));

    return would_keep_nursery(policy)
               ? min_u64(bytes, least_nursery_bytes(policy, policy->heap->budget.live_bytes))
               : bytes;
}

static uint32_t compaction_frames(const struct gca_in_place *policy)
{
    uint64_t frames = old_space(policy)->movable_frames + movable_nursery_bytes(policy) / GCA_FRAME;

    return (uint32_t)((frames + COMPACTION_DIVISOR - 1) / COMPACTION_DIVISOR);
}

uint64_t gca_in_place_reserve_bytes(const struct gca_in_place *policy)
{
    return promotion_bytes(policy) + compaction_frames(policy) * GCA_FRAME;
}

/* At most half, because the holes may be too small for the survivors. */
uint64_t gca_in_place_reserve_in_holes_bytes(const struct gca_in_place *policy)
{
    return would_keep_nursery(policy)
               ? 0
               : min_u64(gca_in_place_hole_bytes(policy), promotion_bytes(policy) / 2);
}

/* What new frames may take. Holes do not count toward the planned size, but they take memory. */
static uint64_t room_for_frames_bytes(const struct gca_heap *heap)
{
    const struct gca_budget *budget = &heap->budget;

    return sat_sub(max_u64(budget->size_bytes, min_u64(budget->share_bytes, budget->cap_bytes)),
                   gca_budget_occupied_bytes(heap));
}

/*
 * There must be room for a nursery and for its survivors. The heap compares this with what the plan
 * leaves free, which includes holes. While those last, half a nursery of whole frames will do.
 */
uint64_t gca_in_place_min_free_bytes(const struct gca_in_place *policy)
{
    const struct gca_heap *heap = policy->heap;
    uint64_t least = least_nursery_bytes(policy, heap->budget.live_bytes);

    return room_for_frames_bytes(heap) < least / 2
               ? heap->budget.size_bytes
               : least + sat_scale(least, policy->nursery->survival);
}

static bool plan_compaction(struct gca_in_place *policy, uint64_t most_bytes, uint64_t wanted_bytes)
{
    const struct gca_heap *heap = policy->heap;

    return gca_compaction_plan(
        &policy->compaction, &heap->arena, old_space(policy), most_bytes, wanted_bytes,
        sat_sub(sat_sub(gca_budget_copy_frames(heap), policy->withheld_frames) * GCA_FRAME,
                promotion_bytes(policy)));
}

void gca_in_place_plan(struct gca_in_place *policy, enum gca_depth depth, bool old_too)
{
    policy->keeps_nursery = depth != GCA_FULL && would_keep_nursery(policy);
    policy->withheld_frames = movable_nursery_bytes(policy) ? compaction_frames(policy) : 0;
    if (policy->heap->debug.stress)
        policy->compaction.sparse_bytes = UNLIMITED;
    else if (old_too)
        plan_compaction(policy, policy->heap->budget.last_resort ? FULL_BYTES : SPARSE_BYTES,
                        UNLIMITED);
}

/* Only now are the frames' live bytes exact: those that were refilled looked full before. */
bool gca_in_place_plan_compaction(struct gca_in_place *policy, enum gca_depth depth)
{
    const struct gca_heap *heap = policy->heap;
    uint64_t live = gca_budget_footprint(heap), room = room_for_frames_bytes(heap);
    uint64_t needed = max_u64(least_nursery_bytes(policy, live), heap->budget.request_bytes);

    policy->withheld_frames = 0;
    if (depth == GCA_FULL && gca_in_place_hole_bytes(policy) > live / TOLERATED_HOLES_DIVISOR)
        return plan_compaction(policy, DENSE_BYTES, UNLIMITED);
    /* Above the half at which the next collection would come, so that one does not come at once. */
    if (room >= needed * 5 / 8)
        return false;
    /* The pass marks everything again, so it had better make room that lasts. */
    needed = max_u64(needed, gca_nursery_share_bytes(heap->budget.size_bytes, live));
    return plan_compaction(policy, DENSE_BYTES, needed - room);
}

bool gca_in_place_stays(struct gca_in_place *policy, const struct gca_frame *frame)
{
    return frame->mapped ? !gca_compaction_moves(&policy->compaction, frame)
                         : policy->keeps_nursery;
}
