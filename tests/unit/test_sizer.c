/* Advice by target size: the size, its bounds, and the orders to collect. */
#include "invariant.h"
#include "unit.h"

#include "policy/sizer.h"

static struct gca_sizer sizer;
static struct gca_figures figures;
static struct gca_conditions conditions;
static uint64_t now_ns;

static void report(void)
{
    struct gca_decision record;

    gca_sizer_observe(&sizer, &figures, now_ns, &record);
    gca_sizer_resize(&sizer, &conditions);
}

/* A heap with 100 MiB live and as much garbage, alone with ample memory. */
static void start(void)
{
    now_ns = SECOND;
    gca_sizer_init(&sizer, now_ns);
    figures = (struct gca_figures){.live_bytes = 100 * MIB, .heap_bytes = 200 * MIB};
    conditions = (struct gca_conditions){.share_bytes = 8 * GIB,
                                         .cap_bytes = UNLIMITED,
                                         .limit_bytes = 16 * GIB,
                                         .available_bytes = 8 * GIB};
    report();
}

/* The program allocates 1 GiB a second for a tenth of a second, and then collects. */
static void cycle(uint64_t pause_ns, bool whole)
{
    now_ns += SECOND / 10 + pause_ns;
    figures.allocated_bytes += GIB / 10;
    figures.collections++;
    figures.whole_collections += whole;
    figures.collection_ns += pause_ns;
    report();
}

static struct gca_order order_after(uint64_t wait_ns)
{
    now_ns += wait_ns;
    report();
    return gca_sizer_order(&sizer, &conditions, (struct gca_order){0}, now_ns);
}

/* The orders in this time, for a program that does nothing but obey them. */
static unsigned orders_within(uint64_t span_ns)
{
    unsigned count = 0;

    for (uint64_t end_ns = now_ns + span_ns; now_ns < end_ns;)
        if (order_after(50 * MILLISECOND).action != GCA_CONTINUE) {
            count++;
            figures.collections = ++figures.whole_collections;
        }
    return count;
}

TEST(the_headroom_is_the_square_root_of_the_cost_times_the_price)
{
    start();
    assert_int_equal(sizer.target_bytes, 132 * MIB);
    cycle(SECOND / 64, false);
    assert_about(gca_sizer_cost(&sizer), 16 * MIB);
    assert_about(sizer.target_bytes,
                 100 * MIB + square_root(16 * MIB) * square_root(TARGET_PRICE_BYTES));
    assert_int_equal(sizer.reason, GCA_REASON_BREAK_EVEN);
}

TEST(collections_that_are_reported_together_cost_what_they_would_apart)
{
    start();
    figures.collections += 3;
    cycle(4 * SECOND / 64, false);
    assert_about(gca_sizer_cost(&sizer), 16 * MIB);
}

TEST(the_target_lies_between_the_default_size_and_that_plus_the_loan)
{
    start();
    figures.default_bytes = 200 * MIB;
    report();
    assert_int_equal(sizer.target_bytes, 200 * MIB);
    assert_int_equal(gca_sizer_wanted_loan(&sizer), 0);

    cycle(SECOND / 16, false);
    assert_int_equal(sizer.target_bytes, 200 * MIB);
    conditions.loan_bytes = 64 * MIB;
    report();
    assert_in_range(sizer.target_bytes, 250 * MIB, 264 * MIB);
    assert_int_equal(sizer.reason, GCA_REASON_LOAN_BOUND);

    conditions.loan_bytes = gca_sizer_wanted_loan(&sizer);
    assert_int_equal(gca_sizer_wanted(&sizer, conditions.loan_bytes),
                     gca_sizer_wanted(&sizer, UNLIMITED));
    figures.heap_bytes = 230 * MIB;
    report();
    assert_int_equal(gca_sizer_surplus(&sizer), 30 * MIB);
}

TEST(live_data_that_fills_the_share_keeps_a_headroom_and_more_with_swap)
{
    start();
    figures.default_bytes = 200 * MIB;
    conditions.share_bytes = 90 * MIB;
    report();
    assert_int_equal(sizer.target_bytes, 100 * MIB + 100 * MIB / TARGET_HEADROOM_DIVISOR);
    assert_int_equal(sizer.reason, GCA_REASON_EXHAUSTED);
    conditions.swap_bytes = GIB;
    report();
    assert_int_equal(sizer.target_bytes, 200 * MIB);
    assert_int_equal(sizer.reason, GCA_REASON_PAGING);
}

TEST(a_target_ignores_a_small_rise_but_not_a_fall_that_makes_it_unsafe)
{
    start();
    cycle(SECOND, false);
    conditions.share_bytes = 400 * MIB;
    assert_true(gca_sizer_resize(&sizer, &conditions));
    conditions.share_bytes = 420 * MIB;
    assert_false(gca_sizer_resize(&sizer, &conditions));
    conditions.share_bytes = 399 * MIB;
    assert_false(gca_sizer_resize(&sizer, &conditions));
    conditions.share_bytes = 390 * MIB;
    assert_true(gca_sizer_resize(&sizer, &conditions));
    assert_int_equal(sizer.target_bytes, 390 * MIB);
}

TEST(an_idle_heap_with_ample_memory_releases_once_and_a_busy_one_never)
{
    start();
    for (int i = 0; i < 100; i++) {
        cycle(MILLISECOND, false);
        assert_int_equal(order_after(0).action, GCA_CONTINUE);
    }
    assert_int_equal(order_after(IDLE_NS - 1).action, GCA_CONTINUE);
    struct gca_order order = order_after(1);
    assert_int_equal(order.action, GCA_RELEASE);
    assert_int_equal(order.reason, GCA_REASON_IDLE);
    assert_int_equal(orders_within(600 * SECOND), 0);
}

TEST(data_that_died_while_the_heap_was_idle_is_looked_for_ever_more_rarely)
{
    start();
    cycle(MILLISECOND, true);
    assert_int_equal(orders_within(10 * SECOND), 1);
    conditions.tight = true;
    conditions.neighbour_bytes = 15 * GIB;
    assert_int_equal(order_after(0).reason, GCA_REASON_WANTED);
    assert_in_range(orders_within(16 * SECOND), 4, 6);
    assert_in_range(orders_within(64 * SECOND), 3, 5);
}

TEST(a_busy_heap_is_collected_whenever_its_spare_share_has_halved)
{
    start();
    conditions.share_bytes = 500 * MIB;
    cycle(10 * MILLISECOND, true);
    conditions.tight = true;
    assert_int_equal(order_after(0).action, GCA_CONTINUE);
    conditions.share_bytes = 310 * MIB;
    assert_int_equal(order_after(10 * MILLISECOND).action, GCA_CONTINUE);
    conditions.share_bytes = 290 * MIB;
    assert_int_equal(order_after(10 * MILLISECOND).reason, GCA_REASON_WANTED);
    assert_int_equal(order_after(10 * MILLISECOND).action, GCA_CONTINUE);
}

TEST(a_busy_heap_that_alone_makes_memory_tight_is_left_in_peace)
{
    start();
    conditions.share_bytes = 200 * MIB;
    conditions.tight = true;
    for (int i = 0; i < 100; i++) {
        cycle(MILLISECOND, false);
        assert_int_equal(order_after(0).action, GCA_CONTINUE);
    }
    conditions.share_bytes = 160 * MIB;
    assert_int_equal(order_after(0).reason, GCA_REASON_OVER_SHARE);
}

TEST(growth_outside_the_heap_causes_a_collection_once_it_exceeds_what_is_left)
{
    start();
    conditions.limit_bytes = 512 * MIB;
    conditions.available_bytes = 300 * MIB;
    order_after(0);
    conditions.outside_bytes = 140 * MIB;
    conditions.available_bytes = 160 * MIB;
    assert_int_equal(order_after(0).action, GCA_CONTINUE);
    conditions.outside_bytes = 160 * MIB;
    conditions.available_bytes = 140 * MIB;
    struct gca_order order = order_after(0);
    assert_int_equal(order.action, GCA_COLLECT);
    assert_int_equal(order.reason, GCA_REASON_OUTSIDE);
    assert_int_equal(order_after(0).action, GCA_CONTINUE);
}

TEST(growth_outside_causes_a_collection_that_the_defaults_would_have_made)
{
    start();
    figures.default_bytes = 150 * MIB;
    order_after(0);
    conditions.outside_bytes = GIB;
    figures.allocated_bytes += 49 * MIB;
    assert_int_equal(order_after(0).action, GCA_CONTINUE);
    figures.allocated_bytes += 2 * MIB;
    assert_int_equal(order_after(0).reason, GCA_REASON_OUTSIDE);
}

static uint64_t any_size(uint64_t *random)
{
    return random_below(random, 16) ? random_below(random, UINT64_C(1) << random_below(random, 40))
                                    : UNLIMITED - random_below(random, 2);
}

TEST(any_figures_give_a_target_within_its_bounds)
{
    uint64_t random = random_seed();

    for (int i = 0; i < 20000; i++) {
        if (i % 20 == 0)
            start();
        figures = (struct gca_figures){0,
                                       any_size(&random),
                                       any_size(&random),
                                       any_size(&random),
                                       any_size(&random),
                                       any_size(&random),
                                       any_size(&random),
                                       any_size(&random),
                                       any_size(&random)};
        conditions = (struct gca_conditions){.share_bytes = any_size(&random),
                                             .loan_bytes = any_size(&random),
                                             .cap_bytes = any_size(&random) | 1,
                                             .outside_bytes = any_size(&random),
                                             .tight = random_below(&random, 2)};
        order_after(random_below(&random, 3 * SECOND));
        gca_sizer_check(&sizer);

        uint64_t least = sat_add(figures.live_bytes, max_u64(MIB, figures.live_bytes / 32));
        uint64_t safe = conditions.share_bytes;
        if (figures.default_bytes)
            safe = min_u64(safe, sat_add(figures.default_bytes, conditions.loan_bytes));
        safe = max_u64(safe, least);
        assert_in_range(sizer.target_bytes, min_u64(figures.live_bytes, conditions.cap_bytes),
                        min_u64(sat_add(safe, safe / SLACK_DIVISOR), conditions.cap_bytes));
    }
}

static void check(void *damaged)
{
    gca_sizer_check(damaged);
}

TEST(the_check_notices_damage)
{
    start();
    sizer.figures.live_bytes = GIB;
    assert_breaks_invariant(check, &sizer, "live_bytes <= ");
}

RUN_TESTS(T(the_headroom_is_the_square_root_of_the_cost_times_the_price),
          T(collections_that_are_reported_together_cost_what_they_would_apart),
          T(the_target_lies_between_the_default_size_and_that_plus_the_loan),
          T(live_data_that_fills_the_share_keeps_a_headroom_and_more_with_swap),
          T(a_target_ignores_a_small_rise_but_not_a_fall_that_makes_it_unsafe),
          T(an_idle_heap_with_ample_memory_releases_once_and_a_busy_one_never),
          T(data_that_died_while_the_heap_was_idle_is_looked_for_ever_more_rarely),
          T(a_busy_heap_is_collected_whenever_its_spare_share_has_halved),
          T(a_busy_heap_that_alone_makes_memory_tight_is_left_in_peace),
          T(growth_outside_the_heap_causes_a_collection_once_it_exceeds_what_is_left),
          T(growth_outside_causes_a_collection_that_the_defaults_would_have_made),
          T(any_figures_give_a_target_within_its_bounds), T(the_check_notices_damage))
