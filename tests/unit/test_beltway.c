/* What the paper says of each configuration of Beltway. */
#include "heap_fixture.h"

#include "heap/budget.h"

#define LIMIT (20 * MIB)

/* Allocates lists that each live for four more rounds, so that every belt is collected. */
static void allocate_medium_lived(struct fixture *f, int megabytes)
{
    for (int i = 0; i < megabytes; i++) {
        f->root[4 + i % 4] = NULL;
        assert_int_equal(grow_list(f, &f->root[4 + i % 4], MIB / 2 / CELL_BYTES),
                         MIB / 2 / CELL_BYTES);
        churn(f, MIB / 2);
    }
}

static void count_call(struct gca_thread *thread, void *object, void *data)
{
    (void)thread, (void)object;
    ++*(int *)data;
}

/* Whether a dead structure that spans increments is reclaimed with no full collection requested. */
static bool is_reclaimed(const char *collector, bool cyclic)
{
    FIXTURE(collector, LIMIT);
    int calls = 0;

    grow_list(&f, &f.root[0], 1);
    f.root[1] = f.root[0];
    grow_list(&f, &f.root[0], 5 * MIB / CELL_BYTES);
    if (cyclic)
        gca_store(thread, f.root[1], &f.root[1]->next, f.root[0]);
    assert_int_equal(gca_add_finalizer(thread, f.root[1], count_call, &calls), 0);
    allocate_medium_lived(&f, 10);
    f.root[0] = f.root[1] = NULL;
    for (int i = 0; i < 60 && !calls; i++) {
        allocate_medium_lived(&f, 8);
        gca_run_finalizers(thread);
    }
    return calls;
}

TEST(x_x_leaves_a_cycle_across_increments_and_x_x_100_reclaims_it)
{
    assert_true(is_reclaimed("beltway:20.20", false));
    assert_false(is_reclaimed("beltway:20.20", true));
    assert_true(is_reclaimed("beltway:20.20.100", true));
}

TEST(dead_cycles_do_not_grow_a_heap_that_has_no_cap)
{
    static const char *const names[] = {"beltway:5.5", "older-first:5", "older-first-mix:5"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        FIXTURE(names[i], 0);

        for (int ring = 0; ring < 50; ring++) {
            f.root[0] = NULL;
            grow_list(&f, &f.root[0], 1);
            f.root[1] = f.root[0];
            grow_list(&f, &f.root[0], 6 * MIB / CELL_BYTES);
            gca_store(thread, f.root[1], &f.root[1]->next, f.root[0]);
            assert_true(statistics_of(f.heap).object_bytes < 225 * MIB);
        }
    }
}

TEST(remembered_sets_stop_growing_at_the_cap)
{
    const uint64_t count = 4 * MIB / CELL_BYTES;
    struct cell **cells = calloc(count, sizeof(void *));
    uint64_t seed = random_seed();
    FIXTURE("older-first-mix:1", 8 * MIB);

    assert_int_equal(grow_list(&f, &f.root[0], count), count);
    for (struct cell *cell = f.root[0]; cell; cell = cell->next)
        cells[cell->number] = cell;
    for (uint64_t i = 0; i < count; i++)
        gca_store(thread, cells[i], &cells[i]->item, cells[random_below(&seed, count)]);
    free(cells);
    gca_collect(thread, GCA_PARTIAL);
    struct gca_heap_statistics statistics = statistics_of(f.heap);
    assert_in_range(statistics.resident_bytes + statistics.remembered_bytes, 7 * MIB, 9 * MIB);
    churn(&f, 8 * MIB);
    assert_int_equal(gca_verify(thread), 0);
}

TEST(no_collection_takes_more_than_an_increment_and_the_nursery)
{
    static const char *const names[] = {"beltway:25.25", "older-first", "older-first-mix"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        FIXTURE(names[i], LIMIT);

        grow_list(&f, &f.root[0], 6 * MIB / CELL_BYTES);
        allocate_medium_lived(&f, 200);
        assert_in_range(f.most_examined_bytes, MIB, i == 0 ? 2 * LIMIT / 5 : LIMIT / 5);
        assert_true(statistics_of(f.heap).reserve_bytes <= LIMIT / 5);
    }
}

static uint64_t most_live_bytes(const char *collector)
{
    FIXTURE(collector, LIMIT);

    return grow_list(&f, &f.root[0], UNLIMITED) * CELL_BYTES;
}

TEST(the_copy_reserve_is_half_the_heap_or_one_increment)
{
    assert_in_range(most_live_bytes("semispace"), LIMIT * 48 / 100, LIMIT / 2);
    assert_in_range(most_live_bytes("appel"), LIMIT * 48 / 100, LIMIT / 2);
    assert_in_range(most_live_bytes("beltway:25.25"), LIMIT * 78 / 100, LIMIT * 4 / 5 + 64 * KIB);
    assert_in_range(most_live_bytes("older-first:10"), LIMIT * 88 / 100, LIMIT * 92 / 100);
}

TEST(the_reserve_follows_the_third_belt_up_and_down)
{
    FIXTURE("beltway:10.10.100", LIMIT);

    grow_list(&f, &f.root[0], 6 * MIB / CELL_BYTES);
    assert_true(statistics_of(f.heap).reserve_bytes < 2 * MIB);
    gca_collect(thread, GCA_FULL);
    assert_about(statistics_of(f.heap).reserve_bytes, 6 * MIB);
    f.root[0] = NULL;
    gca_collect(thread, GCA_PARTIAL);
    assert_int_equal(statistics_of(f.heap).reserve_bytes, 0);
}

TEST(the_reserve_always_suffices)
{
    static const char *const names[] = {"semispace",     "appel",       "fixed-nursery",
                                        "beltway:25.25", "older-first", "older-first-mix"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        FIXTURE(names[i], LIMIT);

        for (uint64_t n = 0, seen = 0; n < 9 * MIB / CELL_BYTES; n++) {
            assert_true(push_cell(&f, thread, &f.root[0], n));
            if (f.last.start_ns != seen)
                assert_int_equal(f.last.copied_bytes, f.last.survived_bytes);
            seen = f.last.start_ns;
        }
        assert_true(statistics_of(f.heap).copied_bytes > 0);
    }
}

/* Asserts which of two objects, of different ages, a partial collection moves. */
static void check_moves(struct fixture *f, bool old_moves, bool young_moves)
{
    const struct cell *old = f->root[0], *young = f->root[1];

    gca_collect(f->thread, GCA_PARTIAL);
    assert_int_equal(f->root[0] != old, old_moves);
    assert_int_equal(f->root[1] != young, young_moves);
}

TEST(appel_takes_the_young_and_then_the_old)
{
    FIXTURE("appel", LIMIT);

    grow_list(&f, &f.root[0], 1);
    gca_collect(thread, GCA_PARTIAL);
    grow_list(&f, &f.root[1], 1);
    check_moves(&f, false, true);
    check_moves(&f, true, true);
}

TEST(older_first_slides_from_old_to_young_and_flips)
{
    FIXTURE("older-first:5", LIMIT);

    grow_list(&f, &f.root[0], 1);
    churn(&f, statistics_of(f.heap).budget_bytes / 21 * 5 / 2); /* two increments and a half */
    grow_list(&f, &f.root[1], 1);
    check_moves(&f, true, false);
    check_moves(&f, false, false);
    check_moves(&f, false, true);
    /* The survivors now lie together on the allocation belt, and new objects behind them. */
    churn(&f, 2 * MIB);
    grow_list(&f, &f.root[2], 1);
    const struct cell *newest = f.root[2];
    check_moves(&f, true, true);
    assert_ptr_equal(f.root[2], newest);
}

TEST(older_first_mix_puts_survivors_among_the_young)
{
    FIXTURE("older-first-mix:5", LIMIT);

    grow_list(&f, &f.root[0], 1);
    churn(&f, statistics_of(f.heap).budget_bytes / 21 * 5 / 2); /* two increments and a half */
    grow_list(&f, &f.root[1], 1);
    check_moves(&f, true, false);
    check_moves(&f, false, false);
    check_moves(&f, true, true);
}

TEST(only_pointers_to_what_is_collected_sooner_are_remembered)
{
    FIXTURE("appel", LIMIT);

    grow_list(&f, &f.root[0], 2);
    gca_collect(thread, GCA_PARTIAL);
    grow_list(&f, &f.root[1], 2);
    gca_store(thread, f.root[1], &f.root[1]->item, f.root[0]);
    gca_store(thread, f.root[0], &f.root[0]->item, f.root[0]->next);
    assert_int_equal(statistics_of(f.heap).remembered_bytes, 0);
    for (int i = 0; i < 100000; i++)
        gca_store(thread, f.root[0], &f.root[0]->item, f.root[1]);
    assert_in_range(statistics_of(f.heap).remembered_bytes, 1, 4 * KIB);
    f.root[1] = NULL;
    gca_collect(thread, GCA_PARTIAL);
    assert_true(list_is_whole(f.root[0]->item, 2));
}

TEST(the_log_keeps_its_pages_until_the_old_objects_are_collected)
{
    FIXTURE("appel", LIMIT);

    grow_list(&f, &f.root[0], 2);
    gca_collect(thread, GCA_PARTIAL);
    for (int round = 0; round < 3; round++) {
        grow_list(&f, &f.root[1], 2);
        struct cell *old = round % 2 ? f.root[0]->next : f.root[0];
        gca_store(thread, old, &old->item, f.root[1]);
        f.root[1] = NULL;
        gca_collect(thread, GCA_PARTIAL);
        assert_true(list_is_whole(old->item, 2));
        assert_int_equal(statistics_of(f.heap).remembered_bytes, 4 * KIB);
    }
    gca_collect(thread, GCA_FULL);
    assert_int_equal(statistics_of(f.heap).remembered_bytes, 0);
}

static void fail_store(struct gca_mutator *mutator, char *object, gca_slot *slot, char *value)
{
    (void)mutator, (void)object, (void)slot, (void)value;
    fail();
}

TEST(a_logged_slot_takes_no_slow_path_until_the_next_collection)
{
    FIXTURE("default", LIMIT);
    uint64_t *slow_stores = &gca_mutator_of(thread)->remembered_slots;

    grow_list(&f, &f.root[0], 1);
    for (int round = 0; round < 2; round++) {
        gca_collect(thread, GCA_PARTIAL);
        f.root[1] = NULL;
        grow_list(&f, &f.root[1], 2);
        grow_list(&f, &f.root[2], 1);
        gca_store(thread, f.root[0], &f.root[0]->item, f.root[2]);
        assert_int_equal(*slow_stores, 1);

        void (*store)(struct gca_mutator *, char *, gca_slot *, char *) = f.heap->collector->store;
        f.heap->collector->store = fail_store;
        gca_store(thread, f.root[0], &f.root[0]->item, f.root[1]);
        f.heap->collector->store = store;
    }
    f.root[1] = NULL;
    gca_collect(thread, GCA_PARTIAL);
    assert_true(list_is_whole(f.root[0]->item, 2));
}

TEST(a_pointer_that_cannot_be_remembered_makes_the_next_collection_full)
{
    FIXTURE("beltway:25.25.100,poison", LIMIT);

    grow_list(&f, &f.root[0], 1);
    gca_collect(thread, GCA_FULL);
    grow_list(&f, &f.root[1], 2);
    gca_store(thread, f.root[0], &f.root[0]->item, f.root[1]);
    f.root[1] = NULL;
    f.heap->budget.remembered_limit_bytes = 0;
    gca_collect(thread, GCA_PARTIAL);
    assert_false(f.last.full);
    gca_collect(thread, GCA_PARTIAL);
    assert_true(f.last.full && list_is_whole(f.root[0]->item, 2));

    grow_list(&f, &f.root[1], 1);
    gca_collect(thread, GCA_PARTIAL);
    assert_false(f.last.full);
}

/* Alone, a nursery collection that leaves the heap full is followed at once by another. */
TEST(the_nursery_is_collected_with_the_increment_above_if_the_heap_would_be_full)
{
    static const char *const names[] = {"appel", "beltway:25.25"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        FIXTURE(names[i], LIMIT);
        uint64_t together = 0, collections = 0;

        grow_list(&f, &f.root[0], 4 * MIB / CELL_BYTES);
        for (uint64_t n = 0; n < 80 * MIB / (4 * CELL_BYTES); n++) {
            const struct gca_space *nursery;
            struct cell **list = &f.root[4 + n / (MIB / CELL_BYTES) % 3];
            uint64_t young_bytes = 0;

            if (n % (MIB / CELL_BYTES) == 0)
                *list = NULL;
            if (*list && (nursery = gca_frame_of(&f.heap->arena, *list)->space)->order == 0)
                young_bytes = nursery->frames * GCA_FRAME;
            assert_true(push_cell(&f, thread, list, n));
            assert_non_null(gca_allocate_array(thread, f.bytes, 3 * CELL_BYTES - 8));
            together += young_bytes && f.heap->statistics.collections == collections + 1 &&
                        f.last.examined_bytes > young_bytes;
            collections = f.heap->statistics.collections;
        }
        assert_true(together > 0);
    }
}

TEST(the_nursery_trigger_bounds_the_nursery)
{
    FIXTURE("appel,nursery=256K", LIMIT);

    churn(&f, 64 * MIB);
    assert_about(f.most_examined_bytes, 256 * KIB);
    assert_string_equal(f.last.reason, "the nursery is full");
}

static uint64_t least_nursery_bytes(const char *collector)
{
    FIXTURE(collector, LIMIT);
    uint64_t smallest = UNLIMITED;

    /* As in the paper, the heap has a fixed size. Advice could leave no room for a whole nursery.
     */
    f.heap->budget.fixed_size = true;
    gca_budget_set_cap(f.heap, LIMIT);
    grow_list(&f, &f.root[0], 5 * MIB / CELL_BYTES);
    gca_collect(thread, GCA_FULL);
    for (int i = 0; i < 2000; i++) {
        f.root[1] = NULL;
        grow_list(&f, &f.root[1], 256 * KIB / CELL_BYTES);
        if (!f.last.full)
            smallest = min_u64(smallest, f.last.examined_bytes);
    }
    return smallest;
}

TEST(a_fixed_nursery_never_shrinks_and_appels_does)
{
    assert_in_range(least_nursery_bytes("fixed-nursery,nursery=2M"), 2 * MIB - 64 * KIB, 2 * MIB);
    assert_true(least_nursery_bytes("appel,nursery=2M") < MIB);
}

static uint64_t collections_for_stores(const char *collector)
{
    FIXTURE(collector, LIMIT);

    grow_list(&f, &f.root[0], 20000);
    gca_collect(thread, GCA_FULL);
    for (f.root[1] = f.root[0]; f.root[1]; f.root[1] = f.root[1]->next) {
        void *item = gca_allocate(thread, f.cell);

        gca_store(thread, f.root[1], &f.root[1]->item, item);
    }
    return statistics_of(f.heap).collections - 1;
}

TEST(the_remembered_set_trigger_collects_early)
{
    assert_int_equal(collections_for_stores("appel"), 0);
    assert_in_range(collections_for_stores("appel,remset=4000"), 4, 5);
}

static uint64_t copied_bytes_of_short_lived(const char *collector)
{
    FIXTURE(collector, LIMIT);

    for (int i = 0; i < 25000; i++) {
        f.root[i % ROOTS] = gca_allocate_array(thread, f.bytes, 4000);
    }
    assert_true(statistics_of(f.heap).collections > 10);
    return statistics_of(f.heap).copied_bytes;
}

TEST(the_time_to_die_trigger_spares_the_youngest)
{
    assert_true(copied_bytes_of_short_lived("beltway:25.25.100") > 500 * KIB);
    assert_int_equal(copied_bytes_of_short_lived("beltway:25.25.100,time-to-die=256K"), 0);
    assert_int_equal(copied_bytes_of_short_lived("appel,time-to-die=256K"), 0);
}

RUN_HEAP_TESTS(
    T(x_x_leaves_a_cycle_across_increments_and_x_x_100_reclaims_it),
    T(dead_cycles_do_not_grow_a_heap_that_has_no_cap), T(remembered_sets_stop_growing_at_the_cap),
    T(no_collection_takes_more_than_an_increment_and_the_nursery),
    T(the_copy_reserve_is_half_the_heap_or_one_increment),
    T(the_reserve_follows_the_third_belt_up_and_down), T(the_reserve_always_suffices),
    T(appel_takes_the_young_and_then_the_old), T(older_first_slides_from_old_to_young_and_flips),
    T(older_first_mix_puts_survivors_among_the_young),
    T(only_pointers_to_what_is_collected_sooner_are_remembered),
    T(the_log_keeps_its_pages_until_the_old_objects_are_collected),
    T(a_pointer_that_cannot_be_remembered_makes_the_next_collection_full),
    T(a_logged_slot_takes_no_slow_path_until_the_next_collection),
    T(the_nursery_is_collected_with_the_increment_above_if_the_heap_would_be_full),
    T(the_nursery_trigger_bounds_the_nursery), T(a_fixed_nursery_never_shrinks_and_appels_does),
    T(the_remembered_set_trigger_collects_early), T(the_time_to_die_trigger_spares_the_youngest))
