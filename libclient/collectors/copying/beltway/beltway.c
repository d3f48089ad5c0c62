/* Beltway's policy: where objects go, when to collect, what to collect, and the copy reserve. */
#include "collectors/copying/beltway/beltway.h"

#include "collectors/copying/beltway/belts.h"
#include "collectors/copying/beltway/compaction.h"
#include "collectors/copying/beltway/nursery.h"
#include "collectors/copying/evacuate.h"
#include "heap/budget.h"
#include "system/check.h"

#include <stdlib.h>
#include <stdio.h>
static double k_share;
#define UNBOUNDED UINT32_MAX

/* The paper's "small fixed threshold": with less than 1/16 of it free, the heap counts as full. */
#define MIN_FREE_DIVISOR 16

struct beltway {
    struct gca_copying copying; /* first, so that the pointers convert */
    struct gca_beltway_config config;
    struct gca_belts belts;

    struct gca_nursery nursery;

    struct gca_belt condemned;
    bool promotes_in_place;  /* in this collection, frames of new objects stay */
    uint64_t sparse_bytes;   /* and with `in_place`, mapped frames with fewer live bytes move */
    unsigned receiving; /* the belt that takes their survivors */

    /* A cycle is one pass over the increments that the highest belt had when the pass began. */
    unsigned cycle_increments; /* of those, how many are yet to be collected */
    uint32_t cycle_frames;     /* the frames that survived the pass so far */
};

static struct beltway *beltway_of(struct gca_collector *collector)
{
    return (struct beltway *)(void *)collector;
}

static unsigned next_belt(const struct beltway *beltway, unsigned belt)
{
    return (unsigned)min_u64(belt + 1, beltway->config.belts - 1);
}

/*
 * An increment's size limit. Usable memory is the heap less the copy reserve of one increment:
 *
 *     usable = size * 100 / (100 + P)
 *
 * where P is the larger percentage of the first two belts. With P = 100, that is half the heap.
 */
static uint32_t increment_frames(const struct beltway *beltway, unsigned belt)
{
    const struct gca_beltway_config *config = &beltway->config;
    unsigned reserve_percent = config->percent[config->belts > 1];
    uint64_t usable = beltway->copying.heap->budget.size_bytes / GCA_FRAME * 100 /
                      (100 + max_u64(reserve_percent, config->percent[0]));
    uint64_t frames =
        config->percent[belt] == 100 ? UNBOUNDED : usable * config->percent[belt] / 100;

    uint64_t nursery_bytes = config->auto_nursery ? beltway->nursery.limit_bytes : config->nursery_bytes;

    if (belt == 0 && nursery_bytes)
        frames = min_u64(nursery_bytes / GCA_FRAME, config->fixed_nursery ? usable : frames);
    return (uint32_t)max_u64(frames, 1);
}

static uint64_t nursery_bytes(const struct beltway *beltway)
{
    return gca_belt_frames(&beltway->belts.belt[0]) * GCA_FRAME;
}

/* Holes are filled first, or they would stay empty while the heap grew. */
static bool will_promote_in_place(const struct beltway *beltway)
{
    return beltway->config.in_place && !beltway->copying.heap->debug.stress &&
           gca_nursery_is_dense(&beltway->nursery) &&
           beltway->copying.collector.hole_bytes < nursery_bytes(beltway) / 2;
}

/* With `in_place`, the room for the nursery's survivors. Those that exceed it stay in place. */
static uint64_t promotion_bytes(const struct beltway *beltway)
{
    const struct gca_belt *belt = &beltway->belts.belt[0];
    uint64_t frames = 0;

    for (unsigned i = 0; i < belt->count && !will_promote_in_place(beltway); i++)
        frames += belt->increments[i]->movable_frames;
    return gca_nursery_reserve_bytes(&beltway->nursery, frames * GCA_FRAME);
}

static uint64_t compaction_bytes(const struct beltway *beltway)
{
    const struct gca_belt *old = &beltway->belts.belt[1];

    return old->count ? (old->increments[0]->movable_frames / 32 + 1) * GCA_FRAME : 0;
}

static uint64_t reserve_in_holes_bytes(const struct gca_collector *collector)
{
    const struct beltway *beltway = (const struct beltway *)(const void *)collector;

    return min_u64(collector->hole_bytes, sat_sub(promotion_bytes(beltway), compaction_bytes(beltway)));
}

/* Section 3.3.4: the most that any increment holds now, or can after one collection into it. */
static uint64_t copy_reserve_bytes(const struct gca_collector *collector)
{
    const struct beltway *beltway = (const struct beltway *)(const void *)collector;
    uint64_t reserve = 0, incoming = 0;

    if (beltway->config.in_place)
        return max_u64(promotion_bytes(beltway), compaction_bytes(beltway));
    for (unsigned number = 0; number < beltway->config.belts; number++) {
        const struct gca_belt *belt = &beltway->belts.belt[number];
        uint64_t largest = 0, last = 0;

        for (unsigned i = 0; i < belt->count; i++)
            largest = max_u64(largest, last = belt->increments[i]->movable_frames);
        if (incoming)
            reserve = max_u64(reserve, min_u64(last + incoming, increment_frames(beltway, number)));
        reserve = max_u64(reserve, largest);
        incoming = largest;
    }
    return reserve * GCA_FRAME;
}

/* The most that the heap may occupy, holes included. */
static uint64_t bound_bytes(const struct gca_budget *budget)
{
    return max_u64(budget->size_bytes, min_u64(budget->share_bytes, budget->cap_bytes));
}

static uint64_t least_nursery_bytes(const struct beltway *beltway, uint64_t live_bytes)
{
    uint64_t spare = sat_sub(beltway->copying.heap->budget.size_bytes, live_bytes);

    return min_u64(sat_scale(spare, k_share), increment_frames(beltway, 0) * GCA_FRAME);
}

/* A fixed nursery needs room for itself and for its copy reserve. */
static uint64_t min_free_bytes(const struct gca_collector *collector)
{
    const struct beltway *beltway = (const struct beltway *)(const void *)collector;
    uint64_t increment = increment_frames(beltway, 0) * GCA_FRAME;
    const struct gca_heap *heap = beltway->copying.heap;

    if (beltway->config.in_place)
        return least_nursery_bytes(beltway, heap->budget.live_bytes) +
               sat_sub(sat_sub(heap->budget.size_bytes, gca_budget_footprint(heap)),
                       sat_sub(bound_bytes(&heap->budget), gca_budget_occupied_bytes(heap)));
    if (beltway->config.fixed_nursery)
        return 2 * increment;
    return min_u64(beltway->copying.heap->budget.size_bytes / MIN_FREE_DIVISOR, increment / 2);
}

/*
 * Whether the next collection is less than time-to-die bytes away. New objects then go to a second
 * nursery increment, which that collection leaves alone. Half of the heap's free room is needed as
 * copy reserve.
 */
static bool is_within_time_to_die(const struct beltway *beltway, uint64_t nursery_room_bytes)
{
    const struct gca_heap *heap = beltway->copying.heap;
    uint64_t heap_room_bytes = sat_sub(heap->budget.size_bytes, gca_budget_footprint(heap)) / 2;

    return beltway->belts.belt[0].count == 1 &&
           min_u64(nursery_room_bytes, heap_room_bytes) < beltway->config.time_to_die_bytes;
}

static struct gca_space *place(struct gca_collector *collector, unsigned context, uint32_t frames,
                               const char **reason)
{
    struct beltway *beltway = beltway_of(collector);
    const struct gca_beltway_config *config = &beltway->config;
    uint32_t limit = increment_frames(beltway, 0);

    (void)context;
    if (config->remset_slots && beltway->copying.heap->remembered_slots >= config->remset_slots) {
        *reason = "the remembered sets reached their trigger";
        return NULL;
    }
    if (config->nursery) {
        uint64_t held = gca_belt_frames(&beltway->belts.belt[0]);

        if (held && held + frames > limit) {
            *reason = "the nursery is full";
            return NULL;
        }
        bool needs_second_increment =
            config->time_to_die_bytes &&
            is_within_time_to_die(beltway, sat_sub(limit, held + frames) * GCA_FRAME);
        limit = needs_second_increment ? 0 : UNBOUNDED;
    }
    struct gca_space *space = gca_belts_tail(&beltway->belts, 0, frames, limit);
    if (space == beltway->belts.belt[0].increments[0])
        gca_space_set_order(&beltway->copying.heap->arena, space, GCA_ORDER_FIRST);
    return space;
}

static struct gca_space *destination(struct gca_collector *collector, uint32_t frames)
{
    struct beltway *beltway = beltway_of(collector);

    return gca_belts_tail(&beltway->belts, beltway->receiving, frames,
                          increment_frames(beltway, beltway->receiving));
}

/*
 * Section 3.3.2: whether collecting the nursery would leave the heap full, so that the increment
 * above it had better be collected at the same time. That needs a fresh measure of survival, and
 * room for the survivors of both.
 */
static bool should_collect_together(const struct beltway *beltway, const struct gca_space *above)
{
    const struct gca_heap *heap = beltway->copying.heap;
    bool in_place = beltway->config.in_place;
    uint64_t bytes = nursery_bytes(beltway), survivors = sat_scale(bytes, beltway->nursery.survival);
    uint64_t reserve_freed = in_place ? sat_sub(promotion_bytes(beltway), compaction_bytes(beltway))
                             : beltway->config.percent[1] == 100 ? bytes - survivors
                                                                 : 0;
    uint64_t footprint = sat_sub(gca_budget_footprint(heap), bytes - survivors + reserve_freed);
    uint64_t copied = (will_promote_in_place(beltway) ? 0 : survivors) +
                      (in_place ? 0 : above->movable_frames * GCA_FRAME);

    if (getenv("K_APART")) return false;
    return beltway->config.nursery && beltway->nursery.is_measured &&
           beltway->belts.belt[0].count == 1 &&
           sat_sub(heap->budget.size_bytes, footprint) < min_free_bytes(heap->collector) &&
           copied <= gca_budget_copy_frames(heap) * GCA_FRAME;
}

/* The first belt from `number` on that has an increment, or the number of belts. */
static unsigned first_in_use(const struct beltway *beltway, unsigned number)
{
    while (number < beltway->config.belts && !beltway->belts.belt[number].count)
        number++;
    return number;
}

/* Takes increments off their belts. Returns the last one's belt; for a full collection, the highest. */
static unsigned condemn(struct beltway *beltway, enum gca_depth depth)
{
    struct gca_belt *belts = beltway->belts.belt;
    unsigned highest = beltway->config.belts - 1, number = first_in_use(beltway, 0);
    unsigned above = first_in_use(beltway, 1);

    if (depth == GCA_FULL || number > highest) {
        for (number = 0; number <= highest; number++)
            gca_belt_move(&belts[number], belts[number].count, &beltway->condemned);
        return highest;
    }
    if (number == 0 && above <= highest &&
        should_collect_together(beltway, belts[above].increments[0])) {
        gca_belt_move(&belts[0], 1, &beltway->condemned);
        number = above;
    }
    if (number == highest && beltway->cycle_increments == 0)
        beltway->cycle_increments = belts[number].count;
    gca_belt_move(&belts[number], 1, &beltway->condemned);
    return number;
}

static void track_cycle(struct beltway *beltway, unsigned source,
                        struct gca_collection_stats *stats)
{
    struct gca_belt *belts = beltway->belts.belt;
    uint32_t used = beltway->copying.heap->arena.used;

    stats->young = beltway->config.nursery && source == 0;
    stats->ends_cycle = stats->full;
    stats->live_frames = used;
    if (beltway->config.flips) {
        /* The window has reached the allocation point, and goes back to the oldest objects. */
        if (gca_belt_frames(&belts[0]) == 0) {
            gca_belt_move(&belts[0], belts[0].count, &beltway->belts.unused);
            gca_belt_move(&belts[1], belts[1].count, &belts[0]);
            stats->ends_cycle = true;
        }
    } else if (source == beltway->config.belts - 1 && !stats->full) {
        beltway->cycle_frames += stats->surviving_frames;
        stats->ends_cycle = --beltway->cycle_increments == 0;
        /* Add 1, since survivors may also have filled up a frame from before the cycle. */
        stats->live_frames = beltway->cycle_frames + 1;
    }
    if (stats->ends_cycle)
        beltway->cycle_increments = beltway->cycle_frames = 0;
}

static bool stays(struct gca_collector *collector, const struct gca_frame *frame)
{
    const struct beltway *beltway = beltway_of(collector);

    return frame->mapped ? frame->live_bytes >= beltway->sparse_bytes : beltway->promotes_in_place;
}

static struct gca_collection_stats collect_once(struct beltway *beltway, enum gca_depth depth)
{
    struct gca_heap *heap = beltway->copying.heap;
    struct gca_belt *condemned = &beltway->condemned, *belts = beltway->belts.belt;
    bool had_nursery = belts[0].count;

    beltway->promotes_in_place = will_promote_in_place(beltway) && depth != GCA_FULL;
    unsigned source = condemn(beltway, depth);
    bool full = gca_belt_frames(condemned) == heap->arena.used;
    unsigned receiving = beltway->receiving = next_belt(beltway, source), others = 0;

    for (unsigned number = 0; number < beltway->config.belts; number++)
        others += belts[number].count - (number == receiving && belts[number].count);
    struct gca_collection_stats stats = gca_evacuate(
        &beltway->copying,
        &(struct gca_evacuation){
            condemned->increments, condemned->count, destination,
            .leaves_one_order = !others && increment_frames(beltway, receiving) == UNBOUNDED,
            .stays = beltway->config.in_place ? stays : NULL});
    stats.full = full;
    if (source == 0)
        gca_nursery_collected(&beltway->nursery, stats.examined_bytes, stats.survived_bytes);
    else if (had_nursery)
        beltway->nursery.is_measured = false;
    gca_belt_move(condemned, condemned->count, &beltway->belts.unused);
    track_cycle(beltway, source, &stats);
    gca_belts_renumber(&beltway->belts, &heap->arena);
    if (beltway->config.in_place)
        beltway->copying.collector.hole_bytes = belts[1].count ? belts[1].increments[0]->hole_bytes : 0;
    if (getenv("K_LOG"))
        fprintf(stderr, "%s%s exam %.1f surv %.1f copied %.1f frames %.1f holes %.1f size %.1f sparse %lu limit %.1f w%u\n", source ? "MAJOR" : "minor", beltway->promotes_in_place ? "*" : "", (double)stats.examined_bytes / 1048576., (double)stats.survived_bytes / 1048576., (double)stats.copied_bytes / 1048576., heap->arena.used / 32., (double)beltway->copying.collector.hole_bytes / 1048576., (double)heap->budget.size_bytes / 1048576., beltway->sparse_bytes, (double)beltway->nursery.limit_bytes / 1048576., beltway->copying.workers.prepared);
    return stats;
}

static uint64_t choose_sparse_bytes(const struct beltway *beltway, uint64_t most_bytes,
                                    uint64_t wanted_bytes)
{
    const struct gca_heap *heap = beltway->copying.heap;
    const struct gca_belt *old = &beltway->belts.belt[1];

    return old->count ? gca_compaction_bound(&heap->arena, old->increments[0], most_bytes,
                                             wanted_bytes, gca_budget_copy_frames(heap) * GCA_FRAME)
                      : 0;
}

/* How much less the heap should occupy, just after a collection of all of it. */
static uint64_t excess_bytes(const struct beltway *beltway, enum gca_depth depth)
{
    const struct gca_heap *heap = beltway->copying.heap;
    uint64_t holes = heap->collector->hole_bytes, live = gca_budget_footprint(heap) - compaction_bytes(beltway);
    uint64_t needed = max_u64(least_nursery_bytes(beltway, live), heap->budget.request_bytes);
    uint64_t room = sat_sub(bound_bytes(&heap->budget), gca_budget_occupied_bytes(heap));

    if (heap->budget.last_resort)
        return holes;
    if (depth == GCA_FULL && holes > live / 8)
        return holes;
    return room < needed / 2 ? min_u64(holes, needed - room) : 0;
}

static struct gca_collection_stats collect(struct gca_collector *collector, enum gca_depth depth)
{
    struct beltway *beltway = beltway_of(collector);
    const struct gca_heap *heap = beltway->copying.heap;

    if (!beltway->config.in_place)
        return collect_once(beltway, depth);
    beltway->sparse_bytes = heap->debug.stress ? UNLIMITED : GCA_FRAME / 4;
    struct gca_collection_stats stats = collect_once(beltway, depth);
    for (uint32_t used = UINT32_MAX; stats.full && !stats.young && heap->arena.used < used &&
         (beltway->sparse_bytes = choose_sparse_bytes(beltway, heap->budget.last_resort ? GCA_FRAME * 63 / 64 : GCA_FRAME * 7 / 8, excess_bytes(beltway, depth)));) {
        used = heap->arena.used;
        struct gca_collection_stats pass = collect_once(beltway, GCA_FULL);

        stats.copied_bytes += pass.copied_bytes;
        stats.survived_bytes = pass.survived_bytes;
        stats.live_frames = pass.live_frames;
    }
    return stats;
}

static void check(const struct gca_collector *collector)
{
    const struct beltway *beltway = (const struct beltway *)(const void *)collector;
    const struct gca_belt *belts = beltway->belts.belt;
    uint32_t frames = 0;

    gca_belts_check(&beltway->belts);
    for (unsigned number = 0; number < beltway->config.belts; number++)
        frames += gca_belt_frames(&belts[number]);
    GCA_CHECK(frames == beltway->copying.heap->arena.used);
}

struct gca_collector *gca_beltway_create(struct gca_heap *heap, const void *config)
{
    static const struct gca_collector operations = {
        .place = place,
        .collect = collect,
        .copy_reserve_bytes = copy_reserve_bytes,
        .min_free_bytes = min_free_bytes,
        .check = check,
    };
    struct beltway *beltway = gca_copying_create(heap, sizeof(*beltway), &operations);

    if (!beltway)
        return NULL;
    beltway->config = *(const struct gca_beltway_config *)config;
    beltway->copying.workers.count = (unsigned)max_u64(beltway->config.workers, 1);
    if (beltway->config.in_place)
        beltway->copying.collector.reserve_in_holes_bytes = reserve_in_holes_bytes;
    k_share = getenv("K_SHARE") ? atof(getenv("K_SHARE")) : 1 / 3.;
    gca_nursery_init(&beltway->nursery);
    gca_belts_init(&beltway->belts);
    return &beltway->copying.collector;
}
