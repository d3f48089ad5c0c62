/* The model behind the recommended limits, fed with the statistics of imagined heaps. */
#include "unit.h"

#include "core/demand.h"
#include "policy/capacity.h"
#include "policy/rates.h"

#define SAMPLE_NS (10 * MILLISECOND)

struct subject {
    struct group_demand *group;
    struct heap_demand demand;
    struct gca_statistics statistics;
};

static struct subject begin(struct group_demand *group, const char *collector, const char *reason)
{
    struct subject heap = {.group = group, .statistics.collect_bytes = UNLIMITED};

    if (strcmp(collector, "v8") == 0)
        heap.statistics.target_bytes = GIB;
    demand_add_heap(group, &heap.demand, collector, reason);
    return heap;
}

static void grow_to(struct subject *heap, uint64_t used_mib)
{
    heap->statistics.used_bytes = used_mib * MIB;
    heap->statistics.heap_bytes = max_u64(heap->statistics.heap_bytes, used_mib * MIB);
    heap->statistics.age_ns += SECOND / 2;
    demand_note_statistics(heap->group, &heap->demand, &heap->statistics);
}

static void collect_young(struct subject *heap, uint64_t from_mib, uint64_t to_mib)
{
    grow_to(heap, from_mib);
    heap->statistics.collections++;
    heap->statistics.collected_from_bytes = from_mib * MIB;
    heap->statistics.collected_to_bytes = to_mib * MIB;
    grow_to(heap, to_mib);
}

/* What is left beyond the live data is a copy reserve. A cycle takes a second, with its pause. */
static void collect_with(struct subject *heap, uint64_t from_mib, uint64_t live_mib,
                         uint64_t to_mib, uint64_t pause_ms)
{
    struct gca_statistics *statistics = &heap->statistics;

    grow_to(heap, from_mib);
    statistics->collections++;
    statistics->whole_collections++;
    statistics->pause_total_ns += pause_ms * MILLISECOND;
    statistics->collected_from_bytes = from_mib * MIB;
    statistics->collected_to_bytes = statistics->floor_bytes = to_mib * MIB;
    statistics->live_bytes = live_mib * MIB;
    statistics->peak_live_bytes = max_u64(statistics->peak_live_bytes, live_mib * MIB);
    grow_to(heap, to_mib);
}

static void collect(struct subject *heap, uint64_t from_mib, uint64_t live_mib)
{
    collect_with(heap, from_mib, live_mib, live_mib, 0);
}

static struct subject steady(struct group_demand *group, uint64_t live_mib, uint64_t pause_ms)
{
    struct subject heap = begin(group, "custom", "");

    for (int i = 0; i < 8; i++)
        collect_with(&heap, 2 * live_mib, live_mib, live_mib, pause_ms);
    return heap;
}

static uint64_t least_mib(const struct group_demand *group)
{
    return demand_recommend(group).least_limit_bytes / MIB;
}

static uint64_t likely_mib(const struct group_demand *group)
{
    return demand_recommend(group).likely_limit_bytes / MIB;
}

TEST(the_policy_finds_room_for_the_live_data_under_the_least_limit_and_little_more)
{
    for (uint64_t live_mib = 32; live_mib < 100000; live_mib *= 3) {
        struct group_demand group = {0};

        steady(&group, live_mib, 0);
        demand_note_memory(&group, 2 * live_mib * MIB + 20 * MIB, 0, SECOND);
        uint64_t limit = least_mib(&group) * MIB, needed = live_mib * MIB * 9 / 8;
        struct gca_level level = {.limit_bytes = limit, .available_bytes = limit - 20 * MIB};
        struct gca_capacity room = gca_capacity_estimate(&(struct gca_capacity_estimator){0},
                                                         &level, &(struct gca_tenants){0}, SECOND);

        assert_in_range(room.capacity_bytes, needed - 1, needed + MIB);
    }
}

TEST(a_heap_that_has_not_collected_or_is_not_steered_needs_all_that_it_holds)
{
    struct group_demand fresh = {0}, by_hand = {0}, on_paper = {0};
    struct subject heap = begin(&fresh, "v8", "");

    /* V8 calls its snapshot live before any collection. */
    heap.statistics.live_bytes = MIB;
    grow_to(&heap, 470);
    assert_int_equal(demand_recommend(&fresh).uncollected_heaps, 1);
    heap = begin(&by_hand, "v8", "set by hand");
    collect(&heap, 470, 10);
    heap = begin(&on_paper, "custom", "");
    heap.statistics.policy.kind = GCA_POLICY_PAPER;
    collect(&heap, 470, 10);
    assert_int_equal(demand_recommend(&on_paper).unsteered_heaps, 1);
    assert_int_equal(least_mib(&fresh), 482);
    assert_int_equal(least_mib(&by_hand), 482);
    assert_int_equal(least_mib(&on_paper), 482);
}

TEST(data_that_was_still_growing_counts_beyond_the_last_collection)
{
    struct group_demand growing = {0}, settled = {0};
    struct subject heap = begin(&growing, "custom", "");

    collect(&heap, 50, 50);
    collect(&heap, 100, 100);
    grow_to(&heap, 190);
    assert_in_range(least_mib(&growing), 190, 215);
    assert_int_equal(demand_recommend(&growing).peak_live_bytes, 190 * MIB);
    heap = steady(&settled, 100, 0);
    grow_to(&heap, 190);
    assert_in_range(likely_mib(&settled), 112, 120);
}

TEST(a_peak_that_few_collections_sampled_is_taken_to_lie_above_them)
{
    struct group_demand group = {0};
    struct subject heap = begin(&group, "custom", "");

    collect(&heap, 60, 60);
    collect(&heap, 100, 100);
    collect(&heap, 200, 5);
    assert_in_range(likely_mib(&group), 140, 160);
}

TEST(what_no_collection_has_examined_counts_in_the_least_limit_until_one_does)
{
    struct group_demand group = {0};
    struct subject heap = steady(&group, 100, 0);

    grow_to(&heap, 170);
    assert_in_range(least_mib(&group), 191, 200);
    collect(&heap, 200, 100);
    assert_int_equal(least_mib(&group), likely_mib(&group));
    grow_to(&heap, 150);
    demand_remove_heap(&group, &heap.demand);
    assert_in_range(least_mib(&group), 168, 177);
    assert_in_range(likely_mib(&group), 112, 120);
}

TEST(a_young_collection_examines_the_new_objects_but_not_those_that_it_promotes)
{
    struct group_demand group = {0};
    struct subject heap = begin(&group, "v8", "");

    collect(&heap, 400, 20);
    collect_young(&heap, 400, 60);
    collect(&heap, 400, 20);
    collect_young(&heap, 400, 100);
    collect_young(&heap, 400, 90);
    grow_to(&heap, 91);
    assert_in_range(least_mib(&group), 133, 140);
    /* It may have allocated as much again since this report. */
    grow_to(&heap, 141);
    assert_in_range(least_mib(&group), 254, 264);
    assert_in_range(likely_mib(&group), 27, 32);
}

TEST(all_that_was_in_use_before_the_live_data_fell_may_have_been_alive)
{
    struct group_demand fallen = {0}, wavering = {0}, floating = {0};
    struct subject heap = steady(&fallen, 100, 0);

    collect(&heap, 170, 80);
    collect(&heap, 200, 100);
    assert_in_range(least_mib(&fallen), 191, 200);
    heap = steady(&wavering, 100, 0);
    collect(&heap, 170, 96);
    assert_in_range(least_mib(&wavering), 112, 120);
    /* Go's figure varies with what it allocates while it marks. */
    heap = begin(&floating, "go", "");
    collect(&heap, 600, 200);
    collect(&heap, 600, 200);
    collect(&heap, 600, 160);
    assert_in_range(least_mib(&floating), 213, 222);
}

TEST(a_whole_collection_does_not_refute_what_young_ones_saw_being_built)
{
    struct group_demand group = {0};
    struct subject heap = begin(&group, "v8", "");

    collect_young(&heap, 40, 40);
    collect_young(&heap, 80, 80);
    collect(&heap, 100, 30);
    assert_in_range(likely_mib(&group), 85, 90);
    assert_int_equal(demand_recommend(&group).peak_live_bytes, 80 * MIB);
}

TEST(promoted_objects_count_as_live_until_a_whole_collection_shows_how_many_die)
{
    struct group_demand group = {0};
    struct subject heap = begin(&group, "v8", "");

    collect_young(&heap, 100, 40);
    collect_young(&heap, 140, 80);
    assert_true(demand_recommend(&group).live_estimated);
    assert_int_equal(demand_recommend(&group).peak_live_bytes, 80 * MIB);
    collect(&heap, 180, 20);
    collect_young(&heap, 400, 100);
    collect(&heap, 400, 20);
    collect_young(&heap, 400, 100);
    assert_false(demand_recommend(&group).live_estimated);
    assert_in_range(likely_mib(&group), 27, 32);
    /* Most of this cycle survives, so the program is building data again. */
    collect_young(&heap, 400, 390);
    assert_int_equal(demand_recommend(&group).peak_live_bytes, 310 * MIB);
}

TEST(a_copy_reserve_holes_and_an_overrun_of_the_plan_each_raise_the_limit)
{
    struct group_demand copying = {0}, fragmented = {0}, disabled = {0};
    struct subject heap = steady(&copying, 90, 0);

    collect_with(&heap, 300, 90, 180, 0);
    assert_in_range(likely_mib(&copying), 180, 190);
    heap = steady(&fragmented, 90, 0);
    heap.statistics.whole_collections++;
    heap.statistics.floor_bytes = 400 * MIB;
    grow_to(&heap, 90);
    assert_in_range(least_mib(&fragmented), 120, 126);
    heap = steady(&disabled, 90, 0);
    heap.statistics.collect_bytes = 180 * MIB;
    collect(&heap, 300, 90);
    assert_in_range(least_mib(&disabled), 300, 310);
}

TEST(holes_that_short_cycles_leave_count_in_full)
{
    struct group_demand group = {0};
    struct subject heap = steady(&group, 90, 0);

    heap.statistics.whole_collections++;
    heap.statistics.floor_bytes = 114 * MIB;
    grow_to(&heap, 90);
    assert_in_range(least_mib(&group), 102, 108);
    heap.statistics.whole_collections++;
    heap.statistics.collections++;
    heap.statistics.collect_bytes = 91 * MIB;
    grow_to(&heap, 90);
    assert_in_range(least_mib(&group), 116, 120);
}

TEST(a_plan_that_falls_below_the_used_bytes_is_no_overrun)
{
    struct group_demand group = {0};
    struct subject heap = steady(&group, 90, 0);

    heap.statistics.collect_bytes = 300 * MIB;
    grow_to(&heap, 280);
    heap.statistics.collect_bytes = 100 * MIB;
    collect(&heap, 280, 90);
    assert_in_range(least_mib(&group), 102, 108);
}

TEST(go_gets_room_to_overrun_unless_long_cycles_have_inflated_its_live_data)
{
    struct group_demand confined = {0}, ample = {0};
    struct subject first = begin(&confined, "go", ""), second = begin(&ample, "go", "");

    for (int i = 0; i < 4; i++) {
        collect(&first, 208, 200);
        collect(&second, 600, 200);
    }
    assert_in_range(least_mib(&confined), 250, 260);
    assert_in_range(likely_mib(&ample), 213, 222);
}

TEST(heaps_add_up_only_while_they_exist_together)
{
    struct group_demand group = {0};
    struct subject first = steady(&group, 100, 0);
    uint64_t alone = least_mib(&group);

    demand_remove_heap(&group, &first.demand);
    struct subject second = steady(&group, 80, 0);
    assert_int_equal(least_mib(&group), alone);
    struct subject third = steady(&group, 80, 0);
    demand_remove_heap(&group, &second.demand);
    demand_remove_heap(&group, &third.demand);
    assert_int_equal(demand_recommend(&group).peak_live_bytes, 160 * MIB);
    assert_int_equal(demand_recommend(&group).heaps, 3);
}

TEST(growth_that_a_heap_has_yet_to_report_is_not_taken_for_other_memory)
{
    struct group_demand group = {0};
    struct subject heap = steady(&group, 50, 0);

    for (uint64_t i = 1; i < 10; i++) {
        demand_note_memory(&group, (110 + 100 * i) * MIB, 0, i * SAMPLE_NS);
        grow_to(&heap, 100 + 100 * i);
    }
    assert_int_equal(demand_recommend(&group).peak_other_bytes, 10 * MIB);
}

TEST(growth_during_a_collection_is_not_other_memory_although_the_old_figures_are_repeated)
{
    struct group_demand group = {0};
    struct subject heap = steady(&group, 50, 0);

    for (uint64_t i = 1; i < 10; i++) {
        demand_note_memory(&group, 160 * MIB, 0, i * SAMPLE_NS);
        grow_to(&heap, 50);
    }
    grow_to(&heap, 150);
    assert_int_equal(demand_recommend(&group).peak_other_bytes, 10 * MIB);
}

TEST(a_brief_spike_beside_an_idle_heap_is_remembered)
{
    struct group_demand group = {0};
    struct subject heap = steady(&group, 50, 0);

    for (uint64_t i = 1; i < 500; i++)
        demand_note_memory(&group, (i == 7 ? 400 : 100) * MIB, 0, i * SAMPLE_NS);
    grow_to(&heap, 600);
    assert_int_equal(demand_recommend(&group).peak_other_bytes, 300 * MIB);
}

TEST(the_memory_of_an_ended_heap_counts_as_other_only_if_it_stays)
{
    struct group_demand group = {0};
    struct subject heap = steady(&group, 200, 0);

    demand_remove_heap(&group, &heap.demand);
    demand_note_memory(&group, 400 * MIB, 0, 5 * SECOND);
    demand_note_memory(&group, 300 * MIB, 0, 5 * SECOND + SAMPLE_NS);
    assert_int_equal(demand_recommend(&group).peak_other_bytes, 0);
    demand_note_memory(&group, 300 * MIB, 0, 7 * SECOND);
    assert_int_equal(demand_recommend(&group).peak_other_bytes, 300 * MIB);
}

/* Its break-even headroom is 32 MiB, since it tells no cost. */
static struct subject planned(struct group_demand *group, const char *collector,
                              uint64_t headroom_mib, uint64_t pause_ms)
{
    struct subject heap = begin(group, collector, "");

    heap.statistics.borrows = true;
    heap.statistics.collect_bytes = (12 + headroom_mib) * MIB;
    collect(&heap, 12, 12);
    for (int i = 0; i < 99; i++)
        collect_with(&heap, 12 + headroom_mib, 12, 12, pause_ms);
    return heap;
}

TEST(the_fast_limit_gives_the_headroom_for_a_twentieth_or_says_that_none_does)
{
    struct group_demand cheap = {0}, costly = {0};

    /* A hundredth of the time with 32 MiB is a 25th with 7.7. Stock libgc gives it 1. */
    planned(&cheap, "libgc", 32, 10);
    assert_in_range(cheap.sums[DEMAND_HEADROOM], 7 * MIB, 8 * MIB);
    assert_in_range(demand_recommend(&cheap).fast_hundredths, 399, 400);
    assert_in_range(demand_recommend(&cheap).fast_limit_bytes / MIB, 120, 130);

    planned(&costly, "libgc", 32, 300);
    assert_int_equal(costly.sums[DEMAND_HEADROOM], 32 * MIB);
    assert_in_range(demand_recommend(&costly).fast_hundredths, 2960, 2980);
}

TEST(only_collections_that_a_lack_of_memory_caused_are_expected_to_become_rarer)
{
    struct group_demand confined = {0}, explicit = {0};

    planned(&confined, "libgc", 4, 100);
    assert_in_range(demand_recommend(&confined).fast_hundredths, 399, 400);

    struct subject heap = begin(&explicit, "libgc", "");
    heap.statistics.collect_bytes = 16 * MIB;
    for (int i = 0; i < 99; i++)
        collect_with(&heap, 13, 12, 12, 100);
    assert_in_range(demand_recommend(&explicit).fast_hundredths, 990, 1000);
}

TEST(the_loan_covers_what_sticky_holds_back_and_all_the_headroom_of_growing_data)
{
    struct group_demand replaced = {0}, growing = {0};

    planned(&replaced, "sticky", 32, 300);
    assert_int_equal(replaced.sums[DEMAND_LOAN] / MIB, 2 * (32 - 1));

    struct subject heap = begin(&growing, "libgc", "");
    heap.statistics.borrows = true;
    for (uint64_t live_mib = 32; live_mib <= 320; live_mib += 32) {
        heap.statistics.collect_bytes = live_mib * MIB;
        collect_with(&heap, live_mib, live_mib, live_mib, 300);
    }
    assert_true(growing.sums[DEMAND_LOAN] > growing.sums[DEMAND_HEADROOM] * 8 / 7);
}

TEST(any_statistics_give_ordered_limits_and_leave_the_sums_sound)
{
    static const char *const collectors[] = {"libgc", "jvm-g1", "go", ""};
    uint64_t seed = random_seed();

    for (int round = 0; round < 200; round++) {
        struct group_demand group = {0};
        struct subject heap = begin(&group, collectors[round % 4], "");

        for (uint64_t step = 1; step < 20; step++) {
            uint64_t words[sizeof(heap.statistics) / sizeof(uint64_t)];

            for (size_t i = 0; i < COUNT_OF(words); i++)
                words[i] = random_below(&seed, 3) ? UINT64_MAX >> random_below(&seed, 64) : 0;
            memcpy(&heap.statistics, words, sizeof(words));
            demand_note_statistics(&group, &heap.demand, &heap.statistics);
            demand_note_memory(&group, random_below(&seed, GIB), 0, step * SECOND);
            assert_in_range(likely_mib(&group), 1, least_mib(&group));
            assert_in_range(demand_recommend(&group).least_limit_bytes, 1,
                            demand_recommend(&group).fast_limit_bytes);
        }
        demand_remove_heap(&group, &heap.demand);
        for (size_t i = 0; i < DEMAND_PARTS; i++)
            assert_int_equal(group.sums[i], 0);
    }
}

TEST(growing_data_is_measured_at_each_sixth)
{
    struct group_demand group = {0};
    struct subject heap = steady(&group, 60, 0);
    unsigned measurements = 0;

    collect(&heap, 120, 120);
    /* Nothing is left of the budget for steady data. */
    heap.demand.probing_ns = UNLIMITED;
    for (uint64_t used = 121; used <= 240; used++) {
        grow_to(&heap, used);
        if (!demand_take_measurement(&heap.demand, false))
            continue;
        assert_false(demand_take_measurement(&heap.demand, false));
        measurements++;
        collect(&heap, used, used);
    }
    /* At 141, 165, 193 and 226 MiB. */
    assert_int_equal(measurements, 4);
    assert_int_equal(demand_recommend(&group).peak_live_bytes, 226 * MIB);
}

TEST(a_measurement_counts_as_collection_only_for_the_headroom_that_it_ends)
{
    struct group_demand group = {0};
    struct subject heap = begin(&group, "custom", "");

    heap.statistics.collect_bytes = 160 * MIB;
    collect_with(&heap, 60, 60, 60, 100);
    grow_to(&heap, 85);
    assert_true(demand_take_measurement(&heap.demand, false));
    collect_with(&heap, 85, 85, 85, 100);
    assert_int_equal(demand_recommend(&group).measuring_ns, 75 * MILLISECOND);
    collect_with(&heap, 90, 85, 85, 100);
    assert_int_equal(demand_recommend(&group).measuring_ns, 75 * MILLISECOND);
}

/* Allocates garbage beside 80 MiB of live data, at 2 MiB a second, until a collection is ordered or
 * is due at 160 MiB. Returns the size at which it came. */
static uint64_t run_cycle(struct subject *heap, bool thorough, uint64_t pause_ms)
{
    uint64_t used = 80;

    heap->statistics.collect_bytes = 160 * MIB;
    do
        grow_to(heap, ++used);
    while (used < 160 && !demand_take_measurement(&heap->demand, thorough));
    collect_with(heap, used, 80, 80, pause_ms);
    return used;
}

TEST(steady_data_is_measured_within_a_tenth_of_the_time_unless_the_summary_is_thorough)
{
    for (int thorough = 0; thorough < 2; thorough++) {
        struct group_demand group = {0};
        struct subject heap = steady(&group, 80, 4000);
        uint64_t used = 0;

        for (int i = 0; i < 20; i++)
            used = run_cycle(&heap, thorough, 4000);
        uint64_t measuring_ns = demand_recommend(&group).measuring_ns;
        uint64_t budget_ns = heap.statistics.age_ns / 10;
        if (thorough) {
            assert_int_equal(used, 91);
            assert_true(measuring_ns > 2 * budget_ns);
        } else {
            assert_in_range(used, 110, 130);
            assert_in_range(measuring_ns, budget_ns * 9 / 10, budget_ns);
        }
    }
}

TEST(a_plain_summary_lets_one_cycle_run_its_course_and_skips_what_counts_already)
{
    struct group_demand group = {0};
    struct subject heap = begin(&group, "custom", "");

    /* The first of these measures growth, and the second shows that it has ended. */
    for (uint64_t used = 80; used <= 94; used += 14) {
        grow_to(&heap, used);
        assert_true(demand_take_measurement(&heap.demand, false));
        collect(&heap, used, 80);
    }
    assert_int_equal(run_cycle(&heap, false, 0), 160);
    assert_int_equal(run_cycle(&heap, false, 0), 91);
    assert_int_equal(run_cycle(&heap, false, 0), 91);
    collect(&heap, 130, 74);
    collect(&heap, 160, 80);
    collect(&heap, 160, 80);
    assert_int_equal(run_cycle(&heap, false, 0), 131);
}

TEST(a_heap_that_takes_a_target_is_held_to_its_least_share_and_gets_no_order)
{
    struct group_demand group = {0};
    struct subject heap = begin(&group, "v8", "");

    assert_int_equal(demand_held_size(&heap.demand), 8 * MIB);
    collect(&heap, 100, 90);
    collect(&heap, 100, 30);
    grow_to(&heap, 400);
    assert_in_range(demand_held_size(&heap.demand), 119 * MIB, 120 * MIB);
    assert_false(demand_take_measurement(&heap.demand, true));
}

RUN_TESTS(T(growing_data_is_measured_at_each_sixth),
          T(steady_data_is_measured_within_a_tenth_of_the_time_unless_the_summary_is_thorough),
          T(a_plain_summary_lets_one_cycle_run_its_course_and_skips_what_counts_already),
          T(a_heap_that_takes_a_target_is_held_to_its_least_share_and_gets_no_order),
          T(a_measurement_counts_as_collection_only_for_the_headroom_that_it_ends),
          T(the_policy_finds_room_for_the_live_data_under_the_least_limit_and_little_more),
          T(a_heap_that_has_not_collected_or_is_not_steered_needs_all_that_it_holds),
          T(data_that_was_still_growing_counts_beyond_the_last_collection),
          T(a_peak_that_few_collections_sampled_is_taken_to_lie_above_them),
          T(what_no_collection_has_examined_counts_in_the_least_limit_until_one_does),
          T(a_young_collection_examines_the_new_objects_but_not_those_that_it_promotes),
          T(all_that_was_in_use_before_the_live_data_fell_may_have_been_alive),
          T(a_whole_collection_does_not_refute_what_young_ones_saw_being_built),
          T(promoted_objects_count_as_live_until_a_whole_collection_shows_how_many_die),
          T(a_copy_reserve_holes_and_an_overrun_of_the_plan_each_raise_the_limit),
          T(holes_that_short_cycles_leave_count_in_full),
          T(a_plan_that_falls_below_the_used_bytes_is_no_overrun),
          T(go_gets_room_to_overrun_unless_long_cycles_have_inflated_its_live_data),
          T(heaps_add_up_only_while_they_exist_together),
          T(growth_that_a_heap_has_yet_to_report_is_not_taken_for_other_memory),
          T(growth_during_a_collection_is_not_other_memory_although_the_old_figures_are_repeated),
          T(a_brief_spike_beside_an_idle_heap_is_remembered),
          T(the_memory_of_an_ended_heap_counts_as_other_only_if_it_stays),
          T(the_fast_limit_gives_the_headroom_for_a_twentieth_or_says_that_none_does),
          T(only_collections_that_a_lack_of_memory_caused_are_expected_to_become_rarer),
          T(the_loan_covers_what_sticky_holds_back_and_all_the_headroom_of_growing_data),
          T(any_statistics_give_ordered_limits_and_leave_the_sums_sound))
