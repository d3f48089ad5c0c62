/* The two smallest collectors, as examples of heap/collector.h and as tests of its defaults. */
#include "heap_fixture.h"
#include "shadow.h"

#include "collectors/copying/evacuate.h"
#include "heap/lifecycle.h"
#include "heap/types.h"

/* A collector that never reclaims anything. */

struct epsilon {
    struct gca_collector collector;
    struct gca_heap *heap;
    struct gca_space space;
};

static struct gca_space *epsilon_place(struct gca_collector *collector, unsigned context,
                                       uint32_t frames, const char **reason)
{
    (void)context, (void)frames, (void)reason;
    return &((struct epsilon *)(void *)collector)->space;
}

static struct gca_collection_stats epsilon_collect(struct gca_collector *collector,
                                                   enum gca_depth depth)
{
    const struct gca_heap *heap = ((struct epsilon *)(void *)collector)->heap;

    (void)depth;
    return (struct gca_collection_stats){
        .full = true, .ends_cycle = true, .live_frames = heap->arena.used};
}

static struct gca_collector *epsilon_create(struct gca_heap *heap)
{
    struct epsilon *gc = calloc(1, sizeof(*gc));

    if (!gc)
        return NULL;
    gc->collector = (struct gca_collector){.place = epsilon_place, .collect = epsilon_collect};
    gc->heap = heap;
    return &gc->collector;
}

/* A semispace collector. */

struct semispace {
    struct gca_copying copying;
    struct gca_space spaces[2];
    bool side; /* which of them holds the objects */
};

static struct gca_space *current_space(struct gca_collector *collector, uint32_t frames)
{
    struct semispace *gc = (void *)collector;

    (void)frames;
    return &gc->spaces[gc->side];
}

static struct gca_space *semispace_place(struct gca_collector *collector, unsigned context,
                                         uint32_t frames, const char **reason)
{
    (void)context, (void)reason;
    return current_space(collector, frames);
}

static struct gca_collection_stats semispace_collect(struct gca_collector *collector,
                                                     enum gca_depth depth)
{
    struct semispace *gc = (void *)collector;
    struct gca_space *from = &gc->spaces[gc->side];

    (void)depth;
    gc->side = !gc->side;
    gc->spaces[gc->side].order = GCA_ORDER_LATER;

    struct gca_collection_stats stats =
        gca_evacuate(&gc->copying, &(struct gca_evacuation){&from, 1, current_space});
    stats.full = stats.ends_cycle = true;
    stats.live_frames = gc->copying.heap->arena.used;
    return stats;
}

static uint64_t semispace_copy_reserve(const struct gca_collector *collector)
{
    const struct semispace *gc = (const void *)collector;

    return gc->spaces[gc->side].movable_frames * GCA_FRAME;
}

static struct gca_collector *semispace_create(struct gca_heap *heap)
{
    static const struct gca_collector operations = {
        .place = semispace_place,
        .collect = semispace_collect,
        .copy_reserve_bytes = semispace_copy_reserve,
    };

    return gca_copying_create(heap, sizeof(struct semispace), &operations);
}

/* What gca_heap_create does for a collector that has a row in its table. */
static struct gca_heap *heap_with(struct gca_collector *(*create)(struct gca_heap *heap),
                                  struct gca_thread **thread)
{
    struct gca_heap_options options = {sizeof(options), .limit_bytes = 2 * MIB};
    struct gca_heap *heap = NULL;

    setenv("GCADVISOR_SOCKET", "/nonexistent/socket", 1);
    assert_int_equal(
        gca_heap_open(&options,
                      &(struct gca_heap_setup){.collector = "minimal", .debug.verify = true},
                      &heap),
        0);
    assert_non_null(heap->collector = create(heap));
    gca_type_adopt(heap, &heap->types.layouts[0]);
    assert_int_equal(gca_attach(heap, thread), 0);
    return heap;
}

TEST(a_collector_that_never_reclaims_fills_its_heap_and_then_gives_null)
{
    struct gca_thread *thread = NULL;
    struct gca_heap *heap = heap_with(epsilon_create, &thread);
    struct shadow *shadow = shadow_new(heap, thread, random_seed());

    shadow_allow_finalizers(shadow);
    while (shadow_failed_allocations(shadow) < 50 && !shadow_fault(shadow)) {
        shadow_mutate(shadow, 100);
        shadow_check(shadow, false);
    }
    assert_null(shadow_fault(shadow));
    assert_in_range(statistics_of(heap).resident_bytes, 7 * MIB / 4, 2 * MIB);
    assert_int_equal(statistics_of(heap).object_bytes, statistics_of(heap).allocated_bytes);
    shadow_free(shadow);
    gca_heap_destroy(heap);
}

TEST(a_plain_semispace_keeps_exactly_what_is_reachable)
{
    struct gca_thread *thread = NULL;
    struct gca_heap *heap = heap_with(semispace_create, &thread);
    struct shadow *shadow = shadow_new(heap, thread, random_seed());

    shadow_mutate(shadow, 30000 * test_rounds());
    gca_collect(thread, GCA_FULL);
    uint64_t reachable_bytes = shadow_check(shadow, true);
    assert_null(shadow_fault(shadow));
    assert_int_equal(statistics_of(heap).object_bytes, reachable_bytes);
    assert_true(statistics_of(heap).copied_bytes > 0);
    shadow_free(shadow);
    gca_heap_destroy(heap);
}

RUN_HEAP_TESTS(T(a_collector_that_never_reclaims_fills_its_heap_and_then_gives_null),
               T(a_plain_semispace_keeps_exactly_what_is_reachable))
