/* Beltway's policy: where objects go, when to collect, what to collect, and the copy reserve. */
#include "collectors/copying/beltway/beltway.h"

#include "collectors/copying/beltway/belts.h"
#include "heap/budget.h"

#include <stdlib.h>

#define UNBOUNDED UINT32_MAX

/* The paper's small threshold: with less room than this part of the heap, the heap is full. */
#define ENOUGH_DIVISOR 16

struct beltway {
    struct gca_collector collector; /* first, so that one address serves for both */
    struct gca_heap *heap;
    struct gca_beltway_config config;
    struct gca_belts belts;

    struct gca_belt condemned;
    unsigned receiving; /* the belt that takes their survivors */

    /* One turn of the highest belt makes a cycle. */
    unsigned turn_increments; /* yet to be collected */
    uint32_t turn_frames;     /* that survived so far */
};

static struct beltway *beltway_of(struct gca_collector *collector)
{
    return (struct beltway *)(void *)collector;
}

static unsigned next_belt(const struct beltway *beltway, unsigned belt)
{
    return (unsigned)least(belt + 1, beltway->config.belts - 1);
}

/* Usable memory is the heap less its reserve: one increment, or half where they are unbounded. */
static uint32_t increment_frames(const struct beltway *beltway, unsigned belt)
{
    const struct gca_beltway_config *config = &beltway->config;
    unsigned reserve_percent = config->percent[config->belts > 1];
    uint64_t usable = beltway->heap->budget.size_bytes / GCA_FRAME * 100 /
                      (100 + most(reserve_percent, config->percent[0]));
    uint64_t frames =
        config->percent[belt] == 100 ? UNBOUNDED : usable * config->percent[belt] / 100;

    if (belt == 0 && config->nursery_bytes)
        frames = config->fixed_nursery ? least(config->nursery_bytes / GCA_FRAME, usable)
                                       : least(config->nursery_bytes / GCA_FRAME, frames);
    return (uint32_t)most(frames, 1);
}

/* The most that any increment holds now, or can hold after one collection into it. */
static uint64_t reserve_bytes(const struct gca_collector *collector)
{
    const struct beltway *beltway = (const struct beltway *)(const void *)collector;
    uint64_t reserve = 0, incoming = 0;

    for (unsigned number = 0; number < beltway->config.belts; number++) {
        const struct gca_belt *belt = &beltway->belts.belt[number];
        uint64_t largest = 0, last = 0;

        for (unsigned i = 0; i < belt->count; i++)
            largest = most(largest, last = belt->increments[i]->small_frames);
        if (incoming)
            reserve = most(reserve, least(last + incoming, increment_frames(beltway, number)));
        reserve = most(reserve, largest);
        incoming = largest;
    }
    return reserve * GCA_FRAME;
}

static uint64_t enough_bytes(const struct gca_collector *collector)
{
    const struct beltway *beltway = (const struct beltway *)(const void *)collector;
    uint64_t increment = increment_frames(beltway, 0) * GCA_FRAME;

    if (beltway->config.fixed_nursery)
        return 2 * increment;
    return least(beltway->heap->budget.size_bytes / ENOUGH_DIVISOR, increment / 2);
}

/* Within the time to die of the next collection, new objects go where it will pass them over. */
static bool is_too_late_to_die(const struct beltway *beltway, uint64_t nursery_room_bytes)
{
    const struct gca_heap *heap = beltway->heap;
    uint64_t heap_room_bytes = minus(heap->budget.size_bytes, gca_budget_footprint(heap)) / 2;

    return beltway->belts.belt[0].count == 1 &&
           least(nursery_room_bytes, heap_room_bytes) < beltway->config.time_to_die_bytes;
}

static struct gca_space *place(struct gca_collector *collector, unsigned lane, uint32_t frames,
                               const char **reason)
{
    struct beltway *beltway = beltway_of(collector);
    const struct gca_beltway_config *config = &beltway->config;
    uint32_t limit = increment_frames(beltway, 0);

    (void)lane;
    if (config->remset_slots && beltway->heap->remsets.recent >= config->remset_slots) {
        *reason = "the remembered sets reached their trigger";
        return NULL;
    }
    if (config->nursery) {
        uint64_t held = gca_belt_frames(&beltway->belts.belt[0]);

        if (held && held + frames > limit) {
            *reason = "the nursery is full";
            return NULL;
        }
        bool second = config->time_to_die_bytes &&
                      is_too_late_to_die(beltway, minus(limit, held + frames) * GCA_FRAME);
        limit = second ? 0 : UNBOUNDED;
    }
    struct gca_space *space = gca_belts_back(&beltway->belts, 0, frames, limit);
    if (space == beltway->belts.belt[0].increments[0])
        gca_space_set_order(&beltway->heap->arena, space, GCA_ORDER_FIRST);
    return space;
}

static struct gca_space *destination(struct gca_collector *collector, uint32_t frames)
{
    struct beltway *beltway = beltway_of(collector);

    return gca_belts_back(&beltway->belts, beltway->receiving, frames,
                          increment_frames(beltway, beltway->receiving));
}

/* Returns the belt that the increments came from; for a full collection, the highest. */
static unsigned condemn(struct beltway *beltway, enum gca_depth depth)
{
    unsigned highest = beltway->config.belts - 1;

    for (unsigned number = 0; number <= highest; number++) {
        struct gca_belt *belt = &beltway->belts.belt[number];

        if (depth == GCA_FULL) {
            gca_belt_move(belt, belt->count, &beltway->condemned);
        } else if (belt->count) {
            if (number == highest && beltway->turn_increments == 0)
                beltway->turn_increments = belt->count;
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
    uint32_t used = beltway->heap->arena.used;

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
        beltway->turn_frames += stats->surviving_frames;
        stats->ends_cycle = --beltway->turn_increments == 0;
        /* Survivors may also have filled up a frame from before the turn. */
        stats->live_frames = beltway->turn_frames + 1;
    }
    if (stats->ends_cycle)
        beltway->turn_increments = beltway->turn_frames = 0;
}

static struct gca_collection_stats collect(struct gca_collector *collector, enum gca_depth depth)
{
    struct beltway *beltway = beltway_of(collector);
    struct gca_belt *condemned = &beltway->condemned;
    unsigned source = condemn(beltway, depth);
    bool full = gca_belt_frames(condemned) == beltway->heap->arena.used;

    beltway->receiving = next_belt(beltway, source);
    struct gca_collection_stats stats =
        gca_evacuate(beltway->heap, &(struct gca_evacuation){condemned->increments,
                                                             condemned->count, destination});
    stats.full = full;
    gca_belt_move(condemned, condemned->count, &beltway->belts.unused);
    track_cycle(beltway, source, &stats);
    gca_belts_settle(&beltway->belts, &beltway->heap->arena);
    return stats;
}

static void destroy(struct gca_collector *collector)
{
    struct beltway *beltway = beltway_of(collector);

    for (size_t i = 0; i < GCA_INCREMENTS_MAX; i++)
        gca_space_discard(beltway->heap, &beltway->belts.pool[i]);
    free(beltway);
}

struct gca_collector *gca_beltway_create(struct gca_heap *heap, const void *config)
{
    struct beltway *beltway = calloc(1, sizeof(*beltway));

    if (!beltway)
        return NULL;
    beltway->collector =
        (struct gca_collector){place, reserve_bytes, enough_bytes, collect, destroy};
    beltway->heap = heap;
    beltway->config = *(const struct gca_beltway_config *)config;
    gca_belts_init(&beltway->belts);
    return &beltway->collector;
}
