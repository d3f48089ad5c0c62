/* The capacity estimator: how much of a limit's memory its heaps may hold. */
#include "unit.h"

#include "policy/capacity.h"

#define LIMIT (960 * MIB)

static struct gca_capacity read_at(struct gca_capacity_estimator *estimator, uint64_t foreign_bytes,
                                   uint64_t heap_bytes, uint64_t now_ns)
{
    struct gca_level level = {.limit_bytes = LIMIT,
                              .available_bytes = sat_sub(LIMIT, foreign_bytes + heap_bytes)};
    struct gca_tenants tenants = {
        .heap_bytes = heap_bytes, .process_bytes = heap_bytes, .live_bytes = heap_bytes / 4};

    return gca_capacity_estimate(estimator, &level, &tenants, SECOND + now_ns);
}

static uint64_t at_rest(uint64_t foreign_bytes, uint64_t heap_bytes)
{
    return read_at(&(struct gca_capacity_estimator){0}, foreign_bytes, heap_bytes, 0)
        .capacity_bytes;
}

TEST(heaps_get_the_limit_less_others_and_the_safety_margin)
{
    assert_int_equal(at_rest(0, 0), 938 * MIB);
    assert_int_equal(at_rest(0, 500 * MIB), 938 * MIB);
    assert_int_equal(at_rest(480 * MIB, 100 * MIB), 468 * MIB);
    assert_int_equal(at_rest(2 * LIMIT, 0), 0);
}

TEST(a_nearly_full_host_does_not_starve_a_small_heap)
{
    struct gca_level host = {.limit_bytes = 1024 * GIB, .available_bytes = 480 * MIB};

    assert_int_equal(gca_capacity_estimate(&(struct gca_capacity_estimator){0}, &host,
                                           &(struct gca_tenants){0}, 1)
                         .capacity_bytes,
                     468 * MIB);
}

TEST(a_growing_neighbour_gets_room_before_it_needs_it)
{
    struct gca_capacity_estimator estimator = {0};
    struct gca_capacity capacity = {0};

    for (uint64_t i = 0; i <= 20; i++)
        capacity = read_at(&estimator, i * 10 * MIB, 400 * MIB, i * 50 * MILLISECOND);
    assert_in_range(at_rest(200 * MIB, 400 * MIB) - capacity.capacity_bytes, 150 * MIB, 200 * MIB);
    assert_true(capacity.tight);
    for (uint64_t i = 21; i <= 60; i++)
        capacity = read_at(&estimator, 200 * MIB, 400 * MIB, i * 50 * MILLISECOND);
    assert_int_equal(capacity.capacity_bytes, at_rest(200 * MIB, 400 * MIB));
    assert_false(capacity.tight);
}

TEST(a_heaps_own_growth_is_not_taken_for_a_neighbours)
{
    struct gca_capacity_estimator estimator = {0};

    for (uint64_t i = 0; i <= 20; i++)
        assert_int_equal(read_at(&estimator, 0, i * 40 * MIB, i * 50 * MILLISECOND).capacity_bytes,
                         938 * MIB);
}

TEST(pressure_lowers_the_capacity_for_a_while)
{
    struct gca_capacity_estimator estimator = {0};

    gca_capacity_note_pressure(&estimator, SECOND);
    assert_about(read_at(&estimator, 0, 400 * MIB, 0).capacity_bytes, 938 * MIB / 16 * 15);
    for (uint64_t i = 1; i <= 10; i++)
        gca_capacity_note_pressure(&estimator, SECOND + i * 100 * MILLISECOND);
    assert_about(read_at(&estimator, 0, 400 * MIB, SECOND).capacity_bytes, 938 * MIB / 4 * 3);
    assert_int_equal(read_at(&estimator, 0, 400 * MIB, 7 * SECOND).capacity_bytes, 938 * MIB);
}

TEST(a_configured_margin_shrinks_before_heaps_thrash)
{
    struct gca_level level = {.limit_bytes = LIMIT, .available_bytes = 560 * MIB};
    struct gca_tenants tenants = {.heap_bytes = 400 * MIB, .configured_margin_bytes = 460 * MIB};

    assert_int_equal(gca_capacity_estimate(&(struct gca_capacity_estimator){0}, &level, &tenants, 1)
                         .capacity_bytes,
                     500 * MIB);
    tenants.live_bytes = 400 * MIB;
    assert_int_equal(gca_capacity_estimate(&(struct gca_capacity_estimator){0}, &level, &tenants, 1)
                         .capacity_bytes,
                     504 * MIB);
}

TEST(the_next_reading_comes_sooner_as_less_is_available)
{
    struct gca_capacity_estimator estimator = {0};

    assert_about(read_at(&estimator, LIMIT - 512 * MIB, 0, 0).look_again_ns, SECOND / 8);
    assert_about(read_at(&estimator, LIMIT - 32 * MIB, 0, 0).look_again_ns, SECOND / 128);
}

RUN_TESTS(T(heaps_get_the_limit_less_others_and_the_safety_margin),
          T(a_nearly_full_host_does_not_starve_a_small_heap),
          T(a_growing_neighbour_gets_room_before_it_needs_it),
          T(a_heaps_own_growth_is_not_taken_for_a_neighbours),
          T(pressure_lowers_the_capacity_for_a_while),
          T(a_configured_margin_shrinks_before_heaps_thrash),
          T(the_next_reading_comes_sooner_as_less_is_available))
