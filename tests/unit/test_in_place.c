/* The default collector's old space, which is collected in place, and its nursery. */
#include "heap_fixture.h"

#include "collectors/copying/beltway/nursery.h"

#define LIMIT (32 * MIB)

/* Unlinks the cells whose numbers are not multiples of `every`. The last one, number 0, stays. */
static void keep_every(struct fixture *f, struct cell *list, uint64_t every)
{
    for (struct cell *cell = list; cell->next;)
        if (cell->next->number % every)
            gca_store(f->thread, cell, &cell->next, cell->next->next);
        else
            cell = cell->next;
}

/* With an empty nursery, a partial collection takes the old space. */
static void collect_old_space(struct fixture *f)
{
    do
        gca_collect(f->thread, GCA_PARTIAL);
    while (!f->last.full || f->last.examined_bytes < f->last.survived_bytes);
}

/* Each cell comes with seven times its size in garbage. */
static void grow_sparse_list(struct fixture *f, struct cell **list, uint64_t count)
{
    for (uint64_t i = 0; i < count; i++) {
        assert_true(push_cell(f, f->thread, list, i));
        assert_non_null(gca_allocate_array(f->thread, f->bytes, 7 * CELL_BYTES - 8));
    }
}

TEST(old_objects_stay_and_survivors_fill_their_holes)
{
    const uint64_t count = 2 * MIB / CELL_BYTES;
    FIXTURE("default,poison", LIMIT);

    grow_sparse_list(&f, &f.root[0], count + 1);
    gca_collect(thread, GCA_FULL);
    const struct cell *head = f.root[0];
    keep_every(&f, f.root[0], 2);
    collect_old_space(&f);
    assert_ptr_equal(f.root[0], head);
    assert_int_equal(f.last.copied_bytes, 0);
    assert_int_equal(f.last.survived_bytes, (count / 2 + 1) * CELL_BYTES);

    uint32_t frames = f.heap->arena.used;
    grow_sparse_list(&f, &f.root[1], count / 2);
    gca_collect(thread, GCA_PARTIAL);
    assert_int_equal(f.heap->arena.used, frames);
    assert_true(list_is_whole(f.root[1], count / 2));
    assert_int_equal(gca_verify(thread), 0);
}

TEST(objects_too_large_for_the_holes_leave_them_to_smaller_ones)
{
    const uint64_t count = MIB / CELL_BYTES, large = 64;
    FIXTURE("default", LIMIT);

    grow_sparse_list(&f, &f.root[0], count + 1);
    gca_collect(thread, GCA_FULL);
    keep_every(&f, f.root[0], 2);
    collect_old_space(&f);

    uint32_t frames = f.heap->arena.used;
    grow_sparse_list(&f, &f.root[1], count / 4);
    for (uint64_t i = 0; i < large; i++) {
        void *item = gca_allocate_array(thread, f.bytes, 2 * KIB - 8);
        struct cell *cell = f.root[1];

        for (uint64_t skipped = 0; skipped < i; skipped++)
            cell = cell->next;
        gca_store(thread, cell, &cell->item, item);
    }
    gca_collect(thread, GCA_PARTIAL);
    assert_in_range(f.heap->arena.used - frames, 1, large * 2 * KIB / GCA_FRAME + 1);
}

TEST(a_full_collection_compacts_a_fragmented_space)
{
    const uint64_t count = 8 * MIB / CELL_BYTES;
    FIXTURE("default", LIMIT);

    grow_list(&f, &f.root[0], count + 1);
    gca_collect(thread, GCA_FULL);
    keep_every(&f, f.root[0], 4);
    gca_collect(thread, GCA_FULL);
    assert_in_range(f.heap->arena.used * GCA_FRAME, 2 * MIB, 2 * MIB * 9 / 8);
    assert_int_equal(statistics_of(f.heap).object_bytes, (count / 4 + 1) * CELL_BYTES);
}

TEST(a_nursery_that_mostly_survives_is_not_copied)
{
    FIXTURE("default,nursery=1M", LIMIT);

    grow_list(&f, &f.root[0], 12 * MIB / CELL_BYTES);
    assert_in_range(statistics_of(f.heap).copied_bytes, 1, 2 * MIB);
    assert_true(list_is_whole(f.root[0], 12 * MIB / CELL_BYTES));

    grow_sparse_list(&f, &f.root[1], 2 * MIB / CELL_BYTES);
    assert_true(f.last.survived_bytes > 0 && f.last.copied_bytes == f.last.survived_bytes);
}

/* Objects of any size replace each other at random, which is the worst for holes. */
TEST(the_heap_runs_in_a_third_more_than_its_live_data)
{
    static const size_t most_bytes[] = {40, 600, 12000};
    const uint64_t live = 4 * MIB;
    uint64_t seed = random_seed();

    for (size_t i = 0; i < COUNT_OF(most_bytes); i++) {
        size_t count = live / (most_bytes[i] / 2 + 20);
        FIXTURE("default", live * 13 / 10);

        f.root[0] = gca_allocate_array(thread, f.vector, count);
        for (size_t step = 0; step < count * (1 + 2 * test_rounds()); step++) {
            size_t index = step < count ? step : random_below(&seed, count);
            void *item = gca_allocate_array(thread, f.bytes, random_below(&seed, most_bytes[i]));

            assert_non_null(item);
            gca_store(thread, f.root[0], (void **)f.root[0] + index, item);
        }
        assert_int_equal(gca_verify(thread), 0);
    }
}

/* The nursery is kept in place on a wrong prediction, so every frame of the heap is then sparse. */
TEST(a_sudden_fall_in_survival_leaves_room_to_compact)
{
    FIXTURE("default", 8 * MIB);

    grow_list(&f, &f.root[0], 5 * MIB / CELL_BYTES);
    grow_sparse_list(&f, &f.root[1], 3 * MIB / 2 / CELL_BYTES);
    assert_true(list_is_whole(f.root[1], 3 * MIB / 2 / CELL_BYTES));
}

TEST(a_sudden_rise_in_survival_leaves_objects_in_place)
{
    FIXTURE("default", 8 * MIB);

    churn(&f, 32 * MIB);
    assert_int_equal(grow_list(&f, &f.root[0], 7 * MIB / CELL_BYTES), 7 * MIB / CELL_BYTES);
    assert_true(list_is_whole(f.root[0], 7 * MIB / CELL_BYTES));
}

#define ROOM (64 * MIB)

/* Returns the fraction of 100 rooms' worth that is allocated in large nurseries. */
static double run_nursery(struct gca_nursery *nursery, double small_survival, double large_survival)
{
    uint64_t large_bytes = 0, done = 0;

    for (uint64_t bytes; done < 100 * ROOM; done += bytes) {
        bytes = min_u64(nursery->limit_bytes, ROOM);
        large_bytes += bytes == ROOM ? bytes : 0;
        gca_nursery_collected(nursery, bytes,
                              sat_scale(bytes, bytes == ROOM ? large_survival : small_survival),
                              ROOM);
    }
    return (double)large_bytes / (double)done;
}

TEST(the_nursery_leaves_the_cache_only_while_much_less_survives_for_it)
{
    struct gca_nursery nursery;

    gca_nursery_init(&nursery, true, 0);
    assert_in_range(nursery.limit_bytes, MIB, 8 * MIB);
    assert_true(run_nursery(&nursery, 0.05, 0) == 0);
    assert_true(run_nursery(&nursery, 0.6, 0.2) > 0.9);
    assert_true(run_nursery(&nursery, 0.4, 0.38) < 0.1);
    assert_true(run_nursery(&nursery, 0.6, 0.2) > 0.3);
    assert_true(run_nursery(&nursery, 0.05, 0) < 0.05);

    gca_nursery_init(&nursery, false, MIB);
    assert_true(run_nursery(&nursery, 0.6, 0.2) == 0);
}

RUN_HEAP_TESTS(T(old_objects_stay_and_survivors_fill_their_holes),
               T(objects_too_large_for_the_holes_leave_them_to_smaller_ones),
               T(a_full_collection_compacts_a_fragmented_space),
               T(a_nursery_that_mostly_survives_is_not_copied),
               T(the_heap_runs_in_a_third_more_than_its_live_data),
               T(a_sudden_fall_in_survival_leaves_room_to_compact),
               T(a_sudden_rise_in_survival_leaves_objects_in_place),
               T(the_nursery_leaves_the_cache_only_while_much_less_survives_for_it))
