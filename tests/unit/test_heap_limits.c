/* Heaps that fill up to their hard cap. */
#include "heap_fixture.h"

TEST(a_full_heap_gives_null_after_a_full_collection_and_stays_usable)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 4 * MIB);

        for (unsigned again = 0; again <= test_rounds(); again++) {
            uint64_t made = grow_list(&f, &f.root[0], UNLIMITED);

            assert_true(f.last.full);
            assert_in_range(made * CELL_BYTES, 7 * MIB / 4, 4 * MIB);
            assert_true(statistics_of(f.heap).resident_bytes <= 4 * MIB);
            assert_null(gca_allocate_array(thread, f.bytes, MIB));
            assert_true(list_is_whole(f.root[0], made));
            assert_int_equal(gca_verify(thread), 0);
            f.root[0] = NULL;
        }
        churn(&f, 8 * MIB);
    }
}

TEST(an_elastic_reserve_lets_live_data_fill_most_of_the_cap)
{
    FIXTURE("semispace,elastic", 16 * MIB);
    uint64_t count = 13 * MIB / CELL_BYTES;

    for (uint64_t i = 0; i < count; i++) {
        assert_true(push_cell(&f, thread, &f.root[0], i));
        assert_non_null(gca_allocate_array(thread, f.bytes, 56));
    }
    assert_true(list_is_whole(f.root[0], count));
}

TEST(an_elastic_reserve_gives_way_to_a_large_object)
{
    FIXTURE("default", 64 * MIB);

    grow_list(&f, &f.root[0], 20 * MIB / CELL_BYTES);
    assert_non_null(gca_allocate_array(thread, f.bytes, 40 * MIB));
}

TEST(the_last_resort_compacts_until_a_request_fits)
{
    for (uint64_t every = 3; every <= 24; every *= 2) {
        FIXTURE("default", 32 * MIB);
        uint64_t made = grow_list(&f, &f.root[0], UNLIMITED);

        for (struct cell *cell = f.root[0]; cell && cell->next; cell = cell->next)
            if (cell->next->number % every == 0)
                gca_store(thread, cell, &cell->next, cell->next->next);
        assert_non_null(gca_allocate_array(thread, f.bytes, made / every * CELL_BYTES * 3 / 4));
    }
}

RUN_HEAP_TESTS(T(a_full_heap_gives_null_after_a_full_collection_and_stays_usable),
               T(an_elastic_reserve_lets_live_data_fill_most_of_the_cap),
               T(an_elastic_reserve_gives_way_to_a_large_object),
               T(the_last_resort_compacts_until_a_request_fits))
