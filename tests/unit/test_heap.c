/* The heap API at its edges, on every collector. test_heap_limits.c has the heaps that fill up. */
#include "heap_fixture.h"

static void assert_refused(int result, const char *words)
{
    assert_int_equal(result, -EINVAL);
    if (!strstr(gca_error(), words))
        fail_msg("'%s' is not in: %s", words, gca_error());
}

TEST(a_bad_collector_is_named_with_the_accepted_forms)
{
    static const char *const cases[][2] = {
        {"g1", "'g1' is not valid; expected auto, default"},
        {"beltway", "beltway:X.Y.100"},
        {"beltway:25", "'beltway:25'"},
        {"beltway:0.25", "from 1 to 100"},
        {"beltway:25.101", "from 1 to 100"},
        {"beltway:25.25.50", "'beltway:25.25.50'"},
        {"beltway:25.25.100.100", "is not valid"},
        {"beltway:4294967321.25", "is not valid"},
        {"appel:25", "'appel:25'"},
        {"older-first:", "'older-first:'"},
        {"appel,nursery=lots", "'nursery=lots' is not valid for appel"},
        {"appel,nursery=1K", "64K or more"},
        {"semispace,nursery=1M", "with a nursery"},
        {"appel,stress=0", "stress[=N]"},
        {"appel,verfy", "'verfy'"},
        {"\033[2J", "'?[2j'"},
    };
    struct gca_heap_options options = {.size = sizeof(options)};
    struct gca_heap *heap = NULL;
    char long_name[300] = "";

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        options.collector = cases[i][0];
        assert_refused(gca_heap_create(&options, &heap), cases[i][1]);
    }
    options.collector = memset(long_name, 'a', sizeof(long_name) - 1);
    assert_refused(gca_heap_create(&options, &heap), "longer than 255");
    options = (struct gca_heap_options){.size = sizeof(options), .limit_bytes = KIB};
    assert_refused(gca_heap_create(&options, &heap), "at least 1 MiB");
    assert_refused(gca_heap_create(&(struct gca_heap_options){0}, &heap), "size is not set");
    setenv("GCADVISOR_COLLECTOR", "cheney", 1);
    assert_refused(gca_heap_create(NULL, &heap), "GCADVISOR_COLLECTOR: 'cheney'");
    assert_null(heap);
}

TEST(the_variable_picks_the_collector_unless_the_program_does)
{
    setenv("GCADVISOR_COLLECTOR", " Beltway:25.25.100 , Nursery = 1 MiB,\r\n", 1);
    {
        FIXTURE(NULL, 0);
        assert_string_equal(gca_heap_collector(f.heap), "beltway:25.25.100");
    }
    FIXTURE("semispace", 0);
    assert_string_equal(gca_heap_collector(f.heap), "semispace");
    unsetenv("GCADVISOR_COLLECTOR");
}

TEST(a_bad_type_is_refused_with_its_cause)
{
    const struct gca_field odd = {4}, far = {16}, twice[] = {{8}, {8}};
    const struct {
        struct gca_type_description description;
        const char *words;
    } cases[] = {
        {{0, NULL, 8}, "a name"},
        {{0, "a|b", 8}, "without '|'"},
        {{0, "t", 16, &odd, 1}, "offset 4 is not an aligned word"},
        {{0, "t", 16, &far, 1}, "offset 16"},
        {{0, "t", 16, twice, 2}, "have the offset 8"},
        {{0, "t", 16, NULL, 1}, "are NULL"},
        {{0, "t", 4, &odd, 1}, "do not fit"},
        {{0, "t", SIZE_MAX}, "the most is 1 GiB"},
        {{0, "t", 0, NULL, 0, SIZE_MAX}, "its element"},
        {{0, "t", 4, NULL, 0, 16, twice, 1}, "multiples of 8"},
        {{0, "t", .tag = 255}, "above 254"},
        {{0, "t", 8, &(struct gca_field){.flags = 1}, 1}, "flags must be 0"},
    };
    const struct gca_type *type = NULL;
    FIXTURE("default", 0);

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct gca_type_description description = cases[i].description;

        description.size = sizeof(description);
        assert_refused(gca_define_type(f.heap, &description, &type), cases[i].words);
    }
    assert_null(type);
}

TEST(the_last_type_works_and_one_more_is_refused)
{
    struct gca_type_description description = {sizeof(description), "t", 3, .tag = 254};
    const struct gca_type *type = NULL;
    int count = 3, error;
    FIXTURE("default", 0);

    while ((error = gca_define_type(f.heap, &description, &type)) == 0)
        count++;
    assert_int_equal(error, -ENOSPC);
    assert_int_equal(count, 65535);
    f.root[0] = gca_allocate(thread, type);
    gca_collect(thread, GCA_FULL);
    assert_ptr_equal(gca_type_of(f.heap, f.root[0]), type);
    assert_int_equal(gca_tag_of(f.root[0]), 254);
}

TEST(sizes_that_overflow_give_null_without_a_collection)
{
    static const size_t lengths[] = {SIZE_MAX,   SIZE_MAX / 8, SIZE_MAX / 8 + 1, 1ULL << 61,
                                     1ULL << 34, 1ULL << 32,   UINT32_MAX};
    FIXTURE("default", 64 * MIB);
    const struct gca_type *huge =
        defined(f.heap, (struct gca_type_description){0, "h", GIB, NULL, 0, GIB});

    assert_int_equal(grow_list(&f, &f.root[0], 10), 10);
    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        assert_null(gca_allocate_array(thread, f.vector, lengths[i]));
        assert_null(gca_allocate_array(thread, f.bytes, lengths[i]));
        assert_null(gca_allocate_array(thread, huge, lengths[i]));
    }
    assert_null(gca_allocate_array(thread, f.bytes, 64 * MIB));
    assert_int_equal(statistics_of(f.heap).collections, 0);
    assert_non_null(gca_allocate_array(thread, f.bytes, 60 * MIB));
    assert_true(list_is_whole(f.root[0], 10));
}

/* A collector that recursed would overflow an 8 MiB stack, even at 16 bytes a call. */
TEST(a_list_too_long_for_recursion)
{
    static const char *const some[] = {"default", "semispace", "beltway:25.25.100", "older-first"};
    const uint64_t count = 1000000 * min_u64(test_rounds(), 10);

    for (size_t i = 0; i < COUNT_OF(some); i++) {
        FIXTURE(some[i], 0);

        assert_int_equal(grow_list(&f, &f.root[0], count), count);
        gca_collect(thread, GCA_FULL);
        assert_true(list_is_whole(f.root[0], count));
        assert_int_equal(statistics_of(f.heap).object_bytes, count * CELL_BYTES);
    }
}

/* Each cell leaves its item on the collector's stack, which therefore overflows repeatedly. */
TEST(a_list_whose_items_overflow_the_mark_stack)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 16 * MIB);

        for (uint64_t i = 0; i < 100000; i++) {
            assert_true(push_cell(&f, thread, &f.root[0], i));
            f.root[1] = NULL;
            assert_true(push_cell(&f, thread, &f.root[1], i));
            gca_store(thread, f.root[0], &f.root[0]->item, f.root[1]);
        }
        gca_collect(thread, GCA_FULL);
        churn(&f, 16 * MIB);
        assert_true(list_is_whole(f.root[0], 100000));
        for (const struct cell *cell = f.root[0]; cell; cell = cell->next)
            assert_int_equal(((struct cell *)cell->item)->number, cell->number);
    }
}

TEST(an_object_larger_than_an_increment)
{
    const size_t length = 10 * MIB / sizeof(void *);

    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 16 * MIB);
        struct cell **vector = gca_allocate_array(thread, f.vector, length);

        f.root[0] = (void *)vector;
        assert_non_null(vector);
        for (size_t i = 0; i < length; i += 997) {
            f.root[1] = NULL;
            assert_true(push_cell(&f, thread, &f.root[1], i));
            vector = (void *)f.root[0];
            gca_store(thread, vector, &vector[i], f.root[1]);
            churn(&f, 16 * KIB);
        }
        vector = (void *)f.root[0];
        for (size_t i = 0; i < length; i++)
            assert_true(i % 997 ? !vector[i] : vector[i]->number == i);
        f.root[0] = NULL;
        assert_non_null(gca_allocate_array(thread, f.bytes, 15 * MIB));
    }
}

TEST(a_pinned_object_stays_alive_and_in_place)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 4 * MIB);

        grow_list(&f, &f.root[0], 1000);
        struct cell *pinned = f.root[0];
        assert_int_equal(gca_pin(thread, pinned), 0);
        assert_int_equal(gca_pin(thread, pinned), 0);
        assert_int_equal(gca_unpin(thread, pinned), 0);
        f.root[0] = NULL;
        churn(&f, 16 * MIB);
        gca_collect(thread, GCA_FULL);
        assert_true(list_is_whole(pinned, 1000));
        assert_int_equal(gca_unpin(thread, pinned), 0);
        assert_int_equal(gca_unpin(thread, pinned), -ENOENT);
        gca_collect(thread, GCA_FULL);
        assert_int_equal(statistics_of(f.heap).object_bytes, 0);
        assert_refused(gca_pin(thread, &f), "of this heap");
        for (size_t length = 64; length < MIB; length *= 32)
            assert_refused(gca_pin(thread, (char *)gca_allocate_array(thread, f.bytes, length) + 8),
                           "not the start");
    }
}

TEST(objects_allocated_pinned_lie_close_together_and_die_like_others)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 2 * MIB);
        const struct cell *addresses[2000];

        for (uint64_t i = 0; i < COUNT_OF(addresses); i++) {
            struct cell *cell = gca_allocate_pinned(thread, f.cell, 0);

            assert_non_null(addresses[i] = cell);
            cell->number = i;
            gca_store(thread, cell, &cell->next, f.root[0]);
            f.root[0] = cell;
            churn(&f, 32 * KIB);
        }
        gca_collect(thread, GCA_FULL);
        assert_true(list_is_whole(f.root[0], COUNT_OF(addresses)));
        for (const struct cell *cell = f.root[0]; cell; cell = cell->next)
            assert_ptr_equal(cell, addresses[cell->number]);
        f.root[0] = NULL;
        gca_collect(thread, GCA_FULL);
        assert_int_equal(statistics_of(f.heap).object_bytes, 0);
        assert_null(gca_allocate_pinned(thread, f.vector, SIZE_MAX / 8 + 1));
    }
}

TEST(a_program_that_only_fills_its_nursery_is_not_taken_for_idle)
{
    FIXTURE("appel,nursery=1M", 0);

    grow_list(&f, &f.root[0], 10 * MIB / CELL_BYTES);
    uint64_t before = statistics_of(f.heap).full_collections;
    for (uint64_t ns = 0; ns < 5 * SECOND; ns += 20 * MILLISECOND) {
        test_clock_advance(20 * MILLISECOND);
        churn(&f, MIB);
    }
    assert_int_equal(statistics_of(f.heap).full_collections, before);

    /* After a real pause, the same heap's next request for room does get a full collection. */
    gca_collect(thread, GCA_PARTIAL);
    test_clock_advance(5 * SECOND);
    churn(&f, 256);
    assert_int_equal(statistics_of(f.heap).full_collections, before + 1);
}

TEST(an_idle_heap_gives_its_free_frames_back)
{
    FIXTURE("appel", 0);

    grow_list(&f, &f.root[0], 16 * MIB / CELL_BYTES);
    f.root[0] = NULL;
    gca_collect(thread, GCA_FULL);
    assert_true(statistics_of(f.heap).resident_bytes >= 16 * MIB);
    test_clock_advance(5 * SECOND);
    gca_follow_advice(thread);
    assert_int_equal(statistics_of(f.heap).resident_bytes, 0);
}

TEST(scopes_and_roots_hold_objects_only_while_they_last)
{
    FIXTURE("semispace,poison", 0);
    struct cell *handles[2] = {0}, *inner = NULL, *global[2] = {0};
    struct gca_scope outer_scope, inner_scope;

    gca_scope_open(thread, &outer_scope, handles, 1);
    gca_scope_open(thread, &inner_scope, &inner, 1);
    assert_int_equal(gca_add_roots(f.heap, global, 1), 0);
    assert_int_equal(gca_add_roots(f.heap, global, 2), 0);
    assert_int_equal(gca_add_roots(f.heap, handles, 1), 0);
    outer_scope.count = 2;
    grow_list(&f, &handles[0], 1);
    grow_list(&f, &handles[1], 2);
    grow_list(&f, &inner, 4);
    grow_list(&f, &global[1], 8);
    gca_collect(thread, GCA_FULL);
    assert_int_equal(f.last.survived_bytes, 15 * CELL_BYTES);
    assert_true(list_is_whole(handles[0], 1) && list_is_whole(handles[1], 2));
    assert_true(list_is_whole(inner, 4) && list_is_whole(global[1], 8));
    assert_refused(gca_add_roots(f.heap, inner, 1), "outside the heap");

    gca_scope_close(thread, &outer_scope);
    assert_int_equal(gca_remove_roots(f.heap, global), 0);
    assert_int_equal(gca_remove_roots(f.heap, global), -ENOENT);
    gca_collect(thread, GCA_FULL);
    assert_int_equal(f.last.survived_bytes, CELL_BYTES);
}

TEST(heaps_are_independent)
{
    FIXTURE("appel,verify", MIB);
    CLEANUP(close_fixture) struct fixture other;

    open_fixture(&other, "older-first", 0);
    grow_list(&other, &other.root[0], 100);
    assert_int_equal(gca_pin(other.thread, other.root[0]), 0);
    uint64_t made = grow_list(&f, &f.root[0], UNLIMITED);
    gca_store(thread, f.root[0], &f.root[0]->item, other.root[0]);
    gca_collect(thread, GCA_FULL);
    assert_int_equal(statistics_of(other.heap).collections, 0);
    churn(&other, 100 * MIB);
    assert_true(list_is_whole(f.root[0], made) && list_is_whole(f.root[0]->item, 100));
}

TEST(statistics_and_events_agree)
{
    FIXTURE("appel", 0);
    uint64_t before_ns = clock_ns(CLOCK_MONOTONIC);

    grow_list(&f, &f.root[0], 1000);
    grow_list(&f, &f.root[1], 3000);
    f.root[1] = NULL;
    gca_collect(thread, GCA_PARTIAL);
    grow_list(&f, &f.root[1], 10);
    gca_collect(thread, GCA_PARTIAL);
    assert_false(f.last.full);
    assert_int_equal(f.last.examined_bytes, 10 * CELL_BYTES);
    assert_in_range(f.last.start_ns, before_ns, clock_ns(CLOCK_MONOTONIC) - f.last.pause_ns);
    assert_string_equal(f.last.reason, "the program asked for it");

    struct gca_heap_statistics statistics = statistics_of(f.heap);
    assert_int_equal(statistics.collections, 2);
    assert_int_equal(statistics.full_collections, 1);
    assert_int_equal(statistics.allocated_bytes, 4010 * CELL_BYTES);
    assert_int_equal(statistics.copied_bytes, 1010 * CELL_BYTES);
    assert_int_equal(statistics.object_bytes, 1010 * CELL_BYTES);
    assert_in_range(statistics.pause_max_ns, f.last.pause_ns, statistics.pause_total_ns - 1);

    statistics = (struct gca_heap_statistics){.size = 16, .full_collections = 77};
    gca_heap_read_statistics(f.heap, &statistics);
    assert_true(statistics.size == 16 && statistics.collections == 2 &&
                statistics.full_collections == 77);
}

RUN_HEAP_TESTS(T(a_bad_collector_is_named_with_the_accepted_forms),
               T(the_variable_picks_the_collector_unless_the_program_does),
               T(a_bad_type_is_refused_with_its_cause),
               T(the_last_type_works_and_one_more_is_refused),
               T(sizes_that_overflow_give_null_without_a_collection),
               T(a_list_too_long_for_recursion), T(a_list_whose_items_overflow_the_mark_stack),
               T(an_object_larger_than_an_increment), T(a_pinned_object_stays_alive_and_in_place),
               T(objects_allocated_pinned_lie_close_together_and_die_like_others),
               T(a_program_that_only_fills_its_nursery_is_not_taken_for_idle),
               T(an_idle_heap_gives_its_free_frames_back),
               T(scopes_and_roots_hold_objects_only_while_they_last), T(heaps_are_independent),
               T(statistics_and_events_agree))
