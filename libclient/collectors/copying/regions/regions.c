/*
 * A nursery, an old space, and regions, whose objects are not copied and so need no copy reserve.
 * Region n is allocation context n. The program's regions come first, and the profile's follow.
 *
 * A major collection marks objects in the regions, and frees each frame that has no survivor. With
 * reference counts, a minor collection also frees every region that no root, old object or other
 * region points to. A poor choice of region could fill the heap with frames that hold a few
 * survivors each, so the next major collection copies those survivors to the old space.
 */
#include "collectors/copying/regions/regions.h"

#include "collectors/copying/barrier.h"
#include "collectors/copying/evacuate.h"
#include "collectors/copying/regions/profiled_types.h"
#include "heap/budget.h"
#include "heap/buffers.h"
#include "heap/fields.h"
#include "heap/roots.h"
#include "heap/types.h"
#include "system/check.h"
#include "system/text.h"

#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>

/* The old space takes the index of region 0, which does not exist. */
#define OLD 0U
#define SPACES GCA_FIRST_PROFILED_CONTEXT

/* As in Beltway's Appel: with less than 1/16 of it free, the heap counts as full. */
#define MIN_FREE_DIVISOR 16
#define NURSERY_MIN (64 * KIB) /* two frames; the limit is tested only when a frame is taken */

/* A region's frame is evacuated if it has fewer live bytes than this. */
#define SPARSE_BYTES (GCA_FRAME / 4)
#define LAST_RESORT_SPARSE_BYTES (GCA_FRAME * 3 / 4)

struct regions {
    struct gca_copying copying; /* first, so that the pointers convert */
    struct gca_regions_config config;
    struct gca_space nursery;
    struct gca_space spaces[2][SPACES]; /* a major collection flips the sides */
    bool side;
    bool allocated; /* a frame was taken since the last collection */

    /* A small heap can afford only a few regions. Objects meant for others go to the nursery. */
    atomic_bool admitted[SPACES];
    atomic_int admissions_left;

    _Atomic int64_t references[SPACES]; /* from the old space and from other regions */
    /* gca_will_write has let stores go uncounted, so no region is freed until the next recount. */
    atomic_bool counts_are_stale;
    bool rooted[SPACES];
    uint32_t *zero_order; /* a target order table of zeros: reports all stores to old objects */

    struct gca_profiled_types profiled;
};

static struct regions *regions_of(struct gca_collector *collector)
{
    return (struct regions *)(void *)collector;
}

/* Evacuation zeroes a space, so this restores its order. It writes only if it has to. */
static struct gca_space *space_of(struct regions *gc, unsigned number)
{
    struct gca_space *space = &gc->spaces[gc->side][number];

    if (space->order != GCA_ORDER_LATER)
        space->order = GCA_ORDER_LATER;
    return space;
}

static unsigned number_of(const struct regions *gc, const struct gca_space *space)
{
    return !space || space == &gc->nursery ? OLD : (unsigned)(space - gc->spaces[0]) % SPACES;
}

static unsigned highest_region(const struct regions *gc)
{
    return (unsigned)min_u64(gc->copying.heap->highest_context, SPACES - 1);
}

/* The region that contains an address, or 0. */
static unsigned region_at(const struct regions *gc, const void *address)
{
    const struct gca_arena *arena = &gc->copying.heap->arena;

    return gca_arena_holds(arena, address) ? number_of(gc, gca_frame_of(arena, address)->space)
                                           : OLD;
}

static struct gca_space *place(struct gca_collector *collector, unsigned context, uint32_t frames,
                               const char **reason)
{
    struct regions *gc = regions_of(collector);
    bool young = context == 0 || context >= SPACES;
    /* However small the nursery is, each further buffer in it needs a frame. */
    uint64_t held = sat_sub(gc->nursery.frames, gc->profiled.context_count);

    if (young && gc->config.nursery_bytes && held &&
        (held + frames) * GCA_FRAME > gc->config.nursery_bytes) {
        *reason = "the nursery is full";
        return NULL;
    }
    gc->allocated = true;
    return young ? &gc->nursery : space_of(gc, context);
}

static uint64_t copy_reserve_bytes(const struct gca_collector *collector)
{
    const struct regions *gc = (const void *)collector;

    return (gc->nursery.movable_frames + gc->spaces[gc->side][OLD].movable_frames) * GCA_FRAME;
}

static uint64_t min_free_bytes(const struct gca_collector *collector)
{
    const struct regions *gc = (const void *)collector;
    uint64_t bytes = gc->copying.heap->budget.size_bytes / MIN_FREE_DIVISOR;

    return gc->config.nursery_bytes ? min_u64(bytes, gc->config.nursery_bytes / 2) : bytes;
}

static void adopt_type(struct gca_collector *collector, struct gca_layout *layout)
{
    struct regions *gc = regions_of(collector);

    if (gca_profiled_types_include(&gc->profiled, layout))
        gca_profiled_types_add(&gc->profiled, gc->copying.heap, layout);
}

static unsigned choose_context(struct gca_mutator *mutator, const struct gca_layout *layout,
                               uint64_t bytes, unsigned region, struct gca_call call)
{
    struct regions *gc = regions_of(mutator->heap->collector);

    if (!region && layout->context)
        region = gca_profiled_types_choose(&gc->profiled, mutator, layout, bytes, call);
    if (!region || region >= SPACES || gc->admitted[region])
        return region;
    if (gc->admissions_left <= 0)
        return 0;
    gc->admissions_left -= !atomic_exchange(&gc->admitted[region], true);
    return region;
}

static void recount_admissions(struct regions *gc)
{
    int admissions_left = (int)gca_contexts_afforded(gc->copying.heap);

    for (unsigned region = 1; region < SPACES; region++) {
        gc->admitted[region] = gc->spaces[gc->side][region].listed;
        admissions_left -= gc->spaces[gc->side][region].listed;
    }
    gc->admissions_left = admissions_left;
}

/* Makes movable the frames that the last major collection found sparse. Returns how many. */
static uint32_t unfix_sparse_frames(struct regions *gc, uint64_t sparse_bytes)
{
    struct gca_frame *frames = gc->copying.heap->arena.frames;
    uint32_t count = 0;

    for (unsigned region = 1; region <= highest_region(gc); region++) {
        struct gca_space *space = space_of(gc, region);

        if (!space->listed)
            continue;
        GCA_FOR_EACH_FRAME(i, &gc->copying.heap->arena, space->first) {
            if (!frames[i].fixed || frames[i].run || !frames[i].live_bytes ||
                frames[i].live_bytes >= sparse_bytes)
                continue;
            frames[i].fixed = false;
            space->movable_frames++;
            count++;
        }
    }
    return count;
}

/* Adds `change` to a region's count, unless the source of the pointer is in that same region. */
static void adjust_count(struct regions *gc, const void *source, unsigned target, int64_t change)
{
    if (target && target != region_at(gc, source))
        atomic_fetch_add_explicit(&gc->references[target], change, memory_order_relaxed);
}

static void attach_counting(struct gca_mutator *mutator)
{
    mutator->thread.target_order = regions_of(mutator->heap->collector)->zero_order;
}

/* Another thread may be setting GCA_HASHED in the header. */
static const struct gca_layout *layout_at(const struct gca_heap *heap, char *object)
{
    return gca_layout_in(heap->types.layouts,
                         __atomic_load_n(gca_header(object), __ATOMIC_RELAXED));
}

/*
 * Increments before it decrements, so a fork by another thread never sees a count too low. An
 * object with a tracer is only logged. The next collection adds all its pointers to the counts,
 * which are then too high until a major one.
 */
static void store_counting(struct gca_mutator *mutator, char *object, gca_slot *slot, char *value)
{
    const struct gca_heap *heap = mutator->heap;
    struct regions *gc = regions_of(heap->collector);
    const struct gca_layout *layout = layout_at(heap, object);

    if (layout->tracer) {
        gca_copying_store(mutator, object, slot, value);
        return;
    }
    char *target = gca_slot_target(&heap->tagging, layout, object, slot, value);
    if (gca_arena_holds(&heap->arena, target) &&
        gca_frame_of(&heap->arena, target)->space == &gc->nursery)
        gca_copying_log_store(mutator, object, slot);
    adjust_count(gc, slot, region_at(gc, target), 1);
    char *old = __atomic_exchange_n(slot, value, __ATOMIC_ACQ_REL);
    adjust_count(gc, slot,
                 region_at(gc, gca_slot_target(&heap->tagging, layout, object, slot, old)), -1);
}

static void will_write_counting(struct gca_mutator *mutator, char *object, char *start,
                                size_t bytes)
{
    const struct gca_heap *heap = mutator->heap;
    struct regions *gc = regions_of(heap->collector);

    if (!gc->counts_are_stale && gca_frame_of(&heap->arena, object)->space != &gc->nursery &&
        !layout_at(heap, object)->tracer)
        gc->counts_are_stale = true;
    gca_copying_will_write(mutator, object, start, bytes);
}

static void count_survivors_pointer(struct gca_collector *collector, enum gca_entry_kind kind,
                                    void *source, const struct gca_space *target, bool revived)
{
    struct regions *gc = regions_of(collector);

    (void)kind, (void)revived;
    adjust_count(gc, source, number_of(gc, target), 1);
}

static struct gca_space *destination(struct gca_collector *collector, uint32_t frames)
{
    (void)frames;
    return space_of(regions_of(collector), OLD);
}

static struct gca_space *home(struct gca_collector *collector, const struct gca_space *from)
{
    struct regions *gc = regions_of(collector);

    return space_of(gc, number_of(gc, from));
}

static void note_roots(void *data, enum gca_root_kind kind, gca_slot *slots, size_t count)
{
    struct regions *gc = data;

    (void)kind;
    for (size_t i = 0; i < count; i++)
        gc->rooted[region_at(gc, slots[i])] = true;
}

/* As in section 3.3, pointers from a freed region stay counted until the next major collection. */
static void free_unreferenced(struct regions *gc, struct gca_collection_stats *stats)
{
    struct gca_arena *arena = &gc->copying.heap->arena;

    memset(gc->rooted, 0, sizeof(gc->rooted));
    gca_visit_roots(gc->copying.heap, note_roots, gc);
    for (unsigned region = 1; region <= highest_region(gc); region++) {
        struct gca_space *space = space_of(gc, region);

        if (!space->listed || gc->references[region] || gc->rooted[region] || space->finalizations)
            continue;
        for (uint32_t frame = space->first, next; frame != GCA_NO_FRAME; frame = next) {
            next = arena->frames[frame].next;
            gca_arena_free(arena, frame, gca_frame_span(&arena->frames[frame]));
        }
        stats->examined_bytes += space->object_bytes;
        *space = (struct gca_space){0};
    }
    gca_contexts_forget_freed(gc->copying.heap);
}

static struct gca_collection_stats collect(struct gca_collector *collector, enum gca_depth depth)
{
    struct regions *gc = regions_of(collector);
    struct gca_space *condemned[1 + SPACES] = {&gc->nursery};
    struct gca_evacuation evacuation = {condemned,
                                        1,
                                        destination,
                                        home,
                                        gc->config.counted ? count_survivors_pointer : NULL,
                                        gc->config.counted,
                                        .leaves_one_order = !gc->config.counted};
    bool major = depth == GCA_FULL || gc->nursery.frames == gc->copying.heap->arena.used ||
                 !(gc->config.counted ? gc->allocated : gc->nursery.frames > 0);

    if (major && gc->copying.heap->budget.last_resort)
        unfix_sparse_frames(gc, LAST_RESORT_SPARSE_BYTES);
    for (unsigned number = 0; major && number <= highest_region(gc); number++) {
        condemned[evacuation.count++] = space_of(gc, number);
        gc->references[number] = 0;
    }
    gc->counts_are_stale = gc->counts_are_stale && !major;
    gc->side ^= major;
    gc->allocated = false;

    struct gca_collection_stats stats = gca_evacuate(&gc->copying, &evacuation);
    if (!major && gc->config.counted && !gc->counts_are_stale)
        free_unreferenced(gc, &stats);
    stats.young = !major;
    stats.full = stats.ends_cycle = major;
    stats.live_frames =
        gc->copying.heap->arena.used - (major ? unfix_sparse_frames(gc, SPARSE_BYTES) : 0);
    recount_admissions(gc);
    return stats;
}

static size_t order_bytes(const struct gca_heap *heap)
{
    return (heap->arena.count + UINT64_C(1)) * sizeof(uint32_t);
}

/* Between collections, all frames are in the nursery or on the current side. */
static void check(const struct gca_collector *collector)
{
    const struct regions *gc = (const void *)collector;
    uint32_t frames = gc->nursery.frames;

    GCA_CHECK(gc->nursery.order == GCA_ORDER_FIRST);
    for (unsigned number = 0; number < SPACES; number++) {
        const struct gca_space *space = &gc->spaces[gc->side][number];

        GCA_CHECK(gc->spaces[!gc->side][number].frames == 0);
        GCA_CHECK(!space->frames || space->order == GCA_ORDER_LATER);
        GCA_CHECK(!space->frames || number <= highest_region(gc));
        GCA_CHECK(gc->config.counted || gc->references[number] == 0);
        frames += space->frames;
    }
    GCA_CHECK(frames == gc->copying.heap->arena.used);
}

static void destroy(struct gca_collector *collector)
{
    struct regions *gc = regions_of(collector);

    if (gc->zero_order)
        munmap(gc->zero_order, order_bytes(gc->copying.heap));
}

struct gca_collector *gca_regions_create(struct gca_heap *heap, const void *config)
{
    static const struct gca_collector operations = {
        .place = place,
        .collect = collect,
        .copy_reserve_bytes = copy_reserve_bytes,
        .min_free_bytes = min_free_bytes,
        .destroy = destroy,
        .check = check,
        .adopt_type = adopt_type,
        .choose_context = choose_context,
        .fixed_contexts = SPACES - 1,
    };
    struct regions *gc = gca_copying_create(heap, sizeof(*gc), &operations);

    if (!gc)
        return NULL;
    gc->config = *(const struct gca_regions_config *)config;
    if (gc->config.counted) {
        gc->copying.collector.attach = attach_counting;
        gc->copying.collector.store = store_counting;
        gc->copying.collector.will_write = will_write_counting;
        if (!(gc->zero_order = gca_map_table(order_bytes(heap)))) {
            gc->copying.collector.destroy(&gc->copying.collector);
            return NULL;
        }
    }
    recount_admissions(gc);
    gca_profiled_types_load(&gc->profiled);
    return &gc->copying.collector;
}

bool gca_regions_read_name(const char *name, void *config)
{
    bool counted = strcmp(name, "regions:counted") == 0;

    *(struct gca_regions_config *)config = (struct gca_regions_config){counted};
    return counted || strcmp(name, "regions") == 0;
}

bool gca_regions_read_option(const char *key, const char *value, void *result)
{
    uint64_t *bytes = &((struct gca_regions_config *)result)->nursery_bytes;

    return value && strcmp(key, "nursery") == 0 && gca_size_parse(value, bytes) == 0 &&
           (*bytes == 0 || *bytes >= NURSERY_MIN);
}

void gca_regions_replay_profile(struct gca_heap *heap, const struct gca_type *type,
                                const unsigned *region)
{
    struct gca_profiled_types *profiled = &regions_of(heap->collector)->profiled;
    struct gca_layout *layout = &heap->types.layouts[gca_type_number(type->header)];

    profiled->replayed_region = region;
    if (layout->context)
        return;
    gca_profiled_types_add(profiled, heap, layout);
    layout->type.buffer_offset = 0;
    gca_type_adopt(heap, layout);
}

int64_t gca_region_references(const struct gca_heap *heap, unsigned region)
{
    return regions_of(heap->collector)->references[region];
}

uint32_t gca_region_frames(const struct gca_heap *heap, unsigned region)
{
    return space_of(regions_of(heap->collector), region)->frames;
}
