/* Each check function of the heap and the copying collectors notices a damaged structure. */
#include "heap_fixture.h"
#include "invariant.h"

#include "collectors/copying/beltway/belts.h"
#include "collectors/copying/connectivity/partitions.h"
#include "collectors/copying/remset.h"
#include "heap/invariants.h"
#include "heap/world.h"

enum damage {
    LEAKED_FRAME,
    USED_AND_IDLE,
    FREED_BUT_LISTED,
    BROKEN_RUN,
    MARKS_LEFT,
    WRONG_ORDER_ENTRY,
    MISCOUNTED_SPACE,
    CIRCULAR_LIST,
    MISCOUNTED_BYTES,
    STALE_CURSOR,
    LOST_FINALIZER,
    SIZE_OVER_CAP,
    MISCOUNTED_HOLES,
    SET_WITHOUT_TARGET,
    SET_AGAINST_ORDER,
    SET_NOT_COUNTED,
    REORDERED_SPACE,
};

struct damaged_heap {
    struct fixture *f;
    enum damage damage;
};

/* root[0] is an old cell that points to the younger root[1], and root[2] is a large object. */
static void populate(struct fixture *f)
{
    grow_list(f, &f->root[0], 1);
    f->root[2] = gca_allocate_array(f->thread, f->bytes, 3 * GCA_FRAME);
    gca_collect(f->thread, GCA_FULL);
    grow_list(f, &f->root[1], 1);
    gca_store(f->thread, f->root[0], &f->root[0]->item, f->root[1]);
    gca_collect(f->thread, GCA_PARTIAL);

    AT_SAFEPOINT(gca_mutator_of(f->thread));
    gca_world_stop(gca_mutator_of(f->thread));
    gca_heap_check(f->heap);
}

static void damage_heap(const struct damaged_heap *damaged)
{
    struct gca_heap *heap = damaged->f->heap;
    struct gca_arena *arena = &heap->arena;
    uint32_t index = gca_frame_index(arena, damaged->f->root[0]);
    struct gca_frame *old = &arena->frames[index];
    struct gca_frame *young = gca_frame_of(arena, damaged->f->root[1]);
    struct gca_frame *large = gca_frame_of(arena, damaged->f->root[2]);

    switch (damaged->damage) {
    case LEAKED_FRAME:
        arena->frames[gca_arena_take(arena, 1)].space = old->space;
        break;
    case USED_AND_IDLE:
        flip_bit(arena->idle_map, index);
        break;
    case FREED_BUT_LISTED:
        flip_bit(arena->used_map, index);
        break;
    case BROKEN_RUN:
        large[1].inner = false;
        break;
    case MARKS_LEFT:
        old->retained = true;
        break;
    case WRONG_ORDER_ENTRY:
        arena->order[index]++;
        break;
    case MISCOUNTED_SPACE:
        old->space->movable_frames++;
        break;
    case CIRCULAR_LIST:
        old->next = index;
        break;
    case MISCOUNTED_BYTES:
        heap->statistics.object_bytes += GCA_WORD;
        break;
    case STALE_CURSOR:
        heap->contexts[0].pinned_cursor = gca_frame_start(arena, arena->frontier);
        break;
    case LOST_FINALIZER:
        heap->statistics.pending_finalizers++;
        break;
    case SIZE_OVER_CAP:
        heap->budget.size_bytes = heap->budget.cap_bytes + 1;
        break;
    case MISCOUNTED_HOLES:
        old->space->hole_bytes++;
        break;
    case SET_WITHOUT_TARGET:
        young->space->remsets = NULL;
        break;
    case SET_AGAINST_ORDER:
        gca_space_set_order(arena, young->space, old->space->order);
        break;
    case SET_NOT_COUNTED:
        heap->budget.remembered_bytes = 0;
        break;
    case REORDERED_SPACE:
        gca_space_set_order(arena, old->space, 2 * old->space->order + 1);
        break;
    }
}

static void damage_and_check_heap(void *argument)
{
    const struct damaged_heap *damaged = argument;

    damage_heap(damaged);
    gca_heap_check(damaged->f->heap);
}

TEST(the_heap_check_notices_each_kind_of_damage)
{
    static const struct {
        const char *collector;
        enum damage damage;
        const char *condition;
    } cases[] = {
        {"appel", LEAKED_FRAME, "listed_frames == arena->used"},
        {"appel", USED_AND_IDLE, "is_used && is_idle"},
        {"appel", FREED_BUT_LISTED, "is_used == (frame->space"},
        {"sticky,precise", BROKEN_RUN, "frame->inner =="},
        {"appel", MARKS_LEFT, "!frame->retained"},
        {"appel", WRONG_ORDER_ENTRY, "== space->order"},
        {"appel", MISCOUNTED_SPACE, "space->movable_frames"},
        {"appel", CIRCULAR_LIST, "frames <= space->frames"},
        {"appel", MISCOUNTED_BYTES, "statistics.object_bytes"},
        {"appel", STALE_CURSOR, "pinned_cursor"},
        {"appel", LOST_FINALIZER, "pending_finalizers"},
        {"appel", SIZE_OVER_CAP, "size_bytes <="},
        {"appel", MISCOUNTED_HOLES, "space->hole_bytes"},
        {"beltway:25.25.100", SET_WITHOUT_TARGET, "by_source <= by_target"},
        {"beltway:25.25.100", SET_AGAINST_ORDER, "set->target->order"},
        {"beltway:25.25.100", SET_NOT_COUNTED, "remembered_bytes"},
        {"appel", REORDERED_SPACE, "== number"},
        {"connectivity", REORDERED_SPACE, "ORDER_NOT_CHOSEN"},
        {"regions", REORDERED_SPACE, "GCA_ORDER_LATER"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        FIXTURE(cases[i].collector, 8 * MIB);

        populate(&f);
        assert_breaks_invariant(damage_and_check_heap, &(struct damaged_heap){&f, cases[i].damage},
                                cases[i].condition);
    }
}

static void damage_and_collect(void *argument)
{
    const struct damaged_heap *damaged = argument;

    damage_heap(damaged);
    gca_collect(damaged->f->thread, GCA_PARTIAL);
}

TEST(a_collection_runs_the_check_in_a_checked_build)
{
    if (!GCA_CHECKS)
        return;
    FIXTURE("appel", 8 * MIB);

    populate(&f);
    assert_breaks_invariant(damage_and_collect, &(struct damaged_heap){&f, MISCOUNTED_HOLES},
                            "space->hole_bytes");
}

static void swap_increments(void *argument)
{
    struct gca_belts *belts = argument;
    struct gca_space **increments = belts->belt[0].increments, *first = increments[0];

    increments[0] = increments[1];
    increments[1] = first;
    gca_belts_check(belts);
}

static void list_an_increment_twice(void *argument)
{
    struct gca_belts *belts = argument;

    belts->belt[1].increments[belts->belt[1].count++] = belts->belt[0].increments[0];
    gca_belts_check(belts);
}

static void lose_an_increment(void *argument)
{
    struct gca_belts *belts = argument;

    belts->unused.count--;
    gca_belts_check(belts);
}

TEST(the_belts_check_notices_a_misplaced_increment)
{
    static struct gca_belts belts;

    gca_belts_init(&belts);
    for (int i = 0; i < 2; i++)
        gca_belts_tail(&belts, 0, 1, 1)->frames = 1;
    gca_belts_check(&belts);
    assert_breaks_invariant(swap_increments, &belts, "previous->order <");
    assert_breaks_invariant(list_an_increment_twice, &belts, "!listed[");
    assert_breaks_invariant(lose_an_increment, &belts, "total ==");
}

static void drop_a_transitive_edge(void *argument)
{
    struct gca_type_graph *graph = argument;

    flip_bit(graph->reach[0].bits, 2);
    gca_graph_check(graph);
}

TEST(the_graph_check_notices_a_missing_transitive_edge)
{
    static struct gca_type_graph graph = {.partition = {0, 1, 2}, .count = 3};

    for (unsigned node = 0; node < graph.count; node++)
        gca_set_add(&graph.reach[node], node);
    gca_graph_add_edge(&graph, 0, 1);
    gca_graph_add_edge(&graph, 1, 2);
    gca_graph_check(&graph);
    assert_breaks_invariant(drop_a_transitive_edge, &graph, "closure");
}

RUN_HEAP_TESTS(T(the_heap_check_notices_each_kind_of_damage),
               T(a_collection_runs_the_check_in_a_checked_build),
               T(the_belts_check_notices_a_misplaced_increment),
               T(the_graph_check_notices_a_missing_transitive_edge))
