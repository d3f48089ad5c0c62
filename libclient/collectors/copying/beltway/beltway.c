/* Beltway's policy: where objects go, when to collect, what to collect, and the copy reserve. */
#include "collectors/copying/beltway/beltway.h"

#include "collectors/copying/beltway/in_place.h"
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
    struct gca_nursery nursery;
    struct gca_in_place in_place;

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

    if (belt == 0 && beltway->nursery.limit_bytes != UNLIMITED)
        frames = min_u64(beltway->nursery.limit_bytes / GCA_FRAME,
                         config->fixed_nursery ? usable : frames);
    return (uint32_t)max_u64(frames, 1);
}

/* Section 3.3.4: the most that any increment holds now, or can after one collection into it. */
static uint64_t copy_reserve_bytes(const struct gca_collector *collector)
{
    const struct beltway *beltway = (const struct beltway *)(const void *)collector;
    uint64_t reserve = 0, incoming = 0;

    if (beltway->config.in_place)
        return gca_in_place_reserve_bytes(&beltway->in_place);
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

static uint64_t reserve_in_holes_bytes(const struct gca_collector *collector)
{
    return gca_in_place_reserve_in_holes_bytes(
        &((const struct beltway *)(const void *)collector)->in_place);
}

/* A fixed nursery needs room for itself and for its copy reserve. */
static uint64_t min_free_bytes(const struct gca_collector *collector)
{
    const struct beltway *beltway = (const struct beltway *)(const void *)collector;
    uint64_t increment = increment_frames(beltway, 0) * GCA_FRAME;

    if (beltway->config.in_place)
        return gca_in_place_min_free_bytes(&beltway->in_place);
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
 * room for the survivors of both. `in-place` does not, since it cannot fill the holes of an
 * increment while it collects that.
 */
static bool should_collect_together(const struct beltway *beltway, const struct gca_space *above)
{
    const struct gca_heap *heap = beltway->copying.heap;
    const struct gca_beltway_config *config = &beltway->config;
    uint64_t bytes = gca_belt_frames(&beltway->belts.belt[0]) * GCA_FRAME;
    uint64_t survivors = sat_scale(bytes, beltway->nursery.survival), freed = bytes - survivors;

    if (!config->nursery || config->in_place || !beltway->nursery.is_measured ||
        beltway->belts.belt[0].count > 1)
        return false;
    if (config->percent[1] == 100)
        freed *= 2; /* the garbage had a copy reserve too */
    return sat_sub(heap->budget.size_bytes + freed, gca_budget_footprint(heap)) <
               min_free_bytes(heap->collector) &&
           survivors + above->movable_frames * GCA_FRAME <=
               gca_budget_copy_frames(heap) * GCA_FRAME;
}

/* The first belt from `number` on that has an increment, or the number of belts. */
static unsigned first_in_use(const struct beltway *beltway, unsigned number)
{
    while (number < beltway->config.belts && !beltway->belts.belt[number].count)
        number++;
    return number;
}

/* The highest belt that the next collection takes from. */
static unsigned choose_source(const struct beltway *beltway, enum gca_depth depth)
{
    unsigned belts = beltway->config.belts, lowest = first_in_use(beltway, 0);
    unsigned above = first_in_use(beltway, 1);

    if (depth == GCA_FULL || lowest == belts)
        return belts - 1;
    return lowest == 0 && above < belts &&
                   should_collect_together(beltway, beltway->belts.belt[above].increments[0])
               ? above
               : lowest;
}

/* Takes the first increment of each belt up to `source`; in a full collection, all of them. */
static void condemn(struct beltway *beltway, enum gca_depth depth, unsigned source)
{
    struct gca_belt *belts = beltway->belts.belt;

    if (source == beltway->config.belts - 1 && beltway->cycle_increments == 0)
        beltway->cycle_increments = belts[source].count;
    for (struct gca_belt *belt = belts; belt <= belts + source; belt++)
        gca_belt_move(belt, depth == GCA_FULL ? belt->count : belt->count > 0, &beltway->condemned);
    beltway->receiving = next_belt(beltway, source);
}

/* Whether the survivors will join the only increment that is left. */
static bool leaves_one_increment(const struct beltway *beltway)
{
    for (unsigned number = 0; number < beltway->config.belts; number++)
        if (beltway->belts.belt[number].count > (number == beltway->receiving))
            return false;
    return increment_frames(beltway, beltway->receiving) == UNBOUNDED;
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
    return gca_in_place_stays(&beltway_of(collector)->in_place, frame);
}

static struct gca_collection_stats collect_from(struct beltway *beltway, enum gca_depth depth,
                                                unsigned source)
{
    struct gca_heap *heap = beltway->copying.heap;
    struct gca_belt *condemned = &beltway->condemned;
    bool has_nursery = beltway->belts.belt[0].count;

    condemn(beltway, depth, source);
    uint64_t movable_bytes =
        condemned->count ? condemned->increments[0]->movable_frames * GCA_FRAME : 0;
    bool cramped =
        beltway->config.auto_nursery && gca_belt_frames(condemned) < increment_frames(beltway, 0);
    bool full = gca_belt_frames(condemned) == heap->arena.used;
    struct gca_collection_stats stats = gca_evacuate(
        &beltway->copying,
        &(struct gca_evacuation){condemned->increments, condemned->count, destination,
                                 .leaves_one_order = leaves_one_increment(beltway),
                                 .stays = beltway->config.in_place ? stays : NULL,
                                 .withheld_frames = beltway->in_place.withheld_frames});
    stats.full = full;
    stats.cramped = cramped;
    if (source == 0)
        gca_nursery_collected(
            &beltway->nursery, movable_bytes, stats.survived_bytes - stats.fixed_bytes,
            gca_nursery_share_bytes(heap->budget.size_bytes, heap->budget.live_bytes));
    else if (has_nursery)
        beltway->nursery.is_measured = false;
    gca_belt_move(condemned, condemned->count, &beltway->belts.unused);
    track_cycle(beltway, source, &stats);
    gca_belts_renumber(&beltway->belts, &heap->arena);
    if (beltway->config.in_place)
        heap->collector->hole_bytes = gca_in_place_hole_bytes(&beltway->in_place);
    return stats;
}

static struct gca_collection_stats collect(struct gca_collector *collector, enum gca_depth depth)
{
    struct beltway *beltway = beltway_of(collector);
    const struct gca_arena *arena = &beltway->copying.heap->arena;
    unsigned source = choose_source(beltway, depth);

    if (!beltway->config.in_place)
        return collect_from(beltway, depth, source);
    gca_in_place_plan(&beltway->in_place, depth, source > 0);
    struct gca_collection_stats stats = collect_from(beltway, depth, source);
    for (uint32_t used = UINT32_MAX; source > 0 && arena->used < used &&
                                     gca_in_place_plan_compaction(&beltway->in_place, depth);) {
        used = arena->used;
        struct gca_collection_stats pass = collect_from(beltway, GCA_FULL, source);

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
    beltway->in_place = (struct gca_in_place){heap, &beltway->belts, &beltway->nursery};
    if (beltway->config.in_place)
        beltway->copying.collector.reserve_in_holes_bytes = reserve_in_holes_bytes;
    gca_nursery_init(&beltway->nursery, beltway->config.auto_nursery,
                     beltway->config.nursery_bytes);
    gca_belts_init(&beltway->belts);
    return &beltway->copying.collector;
}
