/* Beltway's policy: where objects go, when to collect, what to collect, and the copy reserve. */
#include "collectors/copying/beltway/beltway.h"

#include "collectors/copying/beltway/belts.h"
#include "collectors/copying/evacuate.h"
#include "heap/budget.h"
#include "system/check.h"

#define UNBOUNDED UINT32_MAX

/* The paper's "small fixed threshold": with less than 1/16 of it free, the heap counts as full. */
#define MIN_FREE_DIVISOR 16

struct beltway {
    struct gca_copying copying; /* first, so that the pointers convert */
    struct gca_beltway_config config;
    struct gca_belts belts;

    struct gca_belt condemned;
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

    if (belt == 0 && config->nursery_bytes)
        frames = config->fixed_nursery ? min_u64(config->nursery_bytes / GCA_FRAME, usable)
                                       : min_u64(config->nursery_bytes / GCA_FRAME, frames);
    return (uint32_t)max_u64(frames, 1);
}

/* Section 3.3.4: the most that any increment holds now, or can after one collection into it. */
static uint64_t copy_reserve_bytes(const struct gca_collector *collector)
{
    const struct beltway *beltway = (const struct beltway *)(const void *)collector;
    uint64_t reserve = 0, incoming = 0;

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

/* A fixed nursery needs room for itself and for its copy reserve. */
static uint64_t min_free_bytes(const struct gca_collector *collector)
{
    const struct beltway *beltway = (const struct beltway *)(const void *)collector;
    uint64_t increment = increment_frames(beltway, 0) * GCA_FRAME;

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

/* Takes increments off their belts. Returns their belt; for a full collection, the highest. */
static unsigned condemn(struct beltway *beltway, enum gca_depth depth)
{
    unsigned highest = beltway->config.belts - 1;

    for (unsigned number = 0; number <= highest; number++) {
        struct gca_belt *belt = &beltway->belts.belt[number];

        if (depth == GCA_FULL) {
            gca_belt_move(belt, belt->count, &beltway->condemned);
        } else if (belt->count) {
            if (number == highest && beltway->cycle_increments == 0)
                beltway->cycle_increments = belt->count;
            gca_belt_move(belt, 1, &beltway->condemned);
            return number;
        }
    }
    return highest;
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

static struct gca_collection_stats collect(struct gca_collector *collector, enum gca_depth depth)
{
    struct beltway *beltway = beltway_of(collector);
    struct gca_belt *condemned = &beltway->condemned;
    unsigned source = condemn(beltway, depth);
    bool full = gca_belt_frames(condemned) == beltway->copying.heap->arena.used;

    beltway->receiving = next_belt(beltway, source);
    struct gca_collection_stats stats =
        gca_evacuate(&beltway->copying, &(struct gca_evacuation){condemned->increments,
                                                                 condemned->count, destination});
    stats.full = full;
    gca_belt_move(condemned, condemned->count, &beltway->belts.unused);
    track_cycle(beltway, source, &stats);
    gca_belts_renumber(&beltway->belts, &beltway->copying.heap->arena);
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
    gca_belts_init(&beltway->belts);
    return &beltway->copying.collector;
}
