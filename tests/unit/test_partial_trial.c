/* The decision whether partial collections are worth the cost of dirty-page tracking. */
#include "unit.h"

#include "collectors/marksweep/partial_trial.h"

/* A trial risks 1000 pages * 8 faults * 5 us = 40 ms, which is four full collections. */
#define PAGE_BYTES (4 * KIB)
#define LIVE_BYTES (1000 * PAGE_BYTES)
#define FAULT_NS UINT64_C(5000)
#define FULL_PAUSE_NS (10 * MILLISECOND)
#define ALLOWANCE_BYTES (8 * MIB)
#define NEVER 10000U

static const struct gca_partial_trial_sample costly_full = {
    .full = true,
    .pause_ns = FULL_PAUSE_NS,
    .mutator_ns = 6 * FULL_PAUSE_NS,
    .survived_bytes = LIVE_BYTES,
    .allocated_bytes = ALLOWANCE_BYTES,
    .allowance_bytes = ALLOWANCE_BYTES,
    .page_bytes = PAGE_BYTES,
    .fault_ns = FAULT_NS,
};

static unsigned collections_until_start(struct gca_partial_trial *trial,
                                        struct gca_partial_trial_sample sample)
{
    unsigned count = 0;

    for (; !trial->running && count < NEVER; count++)
        gca_partial_trial_update(trial, &sample);
    return count;
}

static struct gca_partial_trial running_trial(void)
{
    struct gca_partial_trial trial = {0};

    collections_until_start(&trial, costly_full);
    return trial;
}

/* Returns whether the trial continues. */
static bool collect_partially(struct gca_partial_trial *trial, uint64_t allocated_bytes,
                              uint64_t pause_ns, uint64_t faults)
{
    struct gca_partial_trial_sample sample = {.pause_ns = pause_ns,
                                              .allocated_bytes = allocated_bytes,
                                              .allowance_bytes = ALLOWANCE_BYTES,
                                              .page_bytes = PAGE_BYTES,
                                              .faults = faults};

    assert_false(gca_partial_trial_needs_fault_cost(trial, &sample));
    gca_partial_trial_update(trial, &sample);
    return trial->running;
}

TEST(a_trial_starts_once_it_could_have_saved_what_it_risks)
{
    /* All that the first collection marks is new, so none of its pause was avoidable. */
    assert_int_equal(collections_until_start(&(struct gca_partial_trial){0}, costly_full), 1 + 4);
}

TEST(cheap_full_collections_start_no_trial_and_need_no_measurement)
{
    struct gca_partial_trial trial = {0};
    struct gca_partial_trial_sample cheap = costly_full;

    cheap.mutator_ns += 6;
    assert_int_equal(collections_until_start(&trial, cheap), NEVER);
    assert_false(gca_partial_trial_needs_fault_cost(&trial, &cheap));
    assert_true(gca_partial_trial_needs_fault_cost(&trial, &costly_full));
}

TEST(marking_the_growth_of_the_heap_is_not_avoidable)
{
    struct gca_partial_trial trial = {.live_bytes = LIVE_BYTES / 4};
    struct gca_partial_trial_sample sample = costly_full;

    sample.mutator_ns = 0;
    gca_partial_trial_update(&trial, &sample);
    assert_int_equal(trial.avoidable_ns, FULL_PAUSE_NS / 4);
}

TEST(the_lowest_measurement_of_a_fault_counts)
{
    struct gca_partial_trial trial = {.live_bytes = LIVE_BYTES};
    struct gca_partial_trial_sample disturbed = costly_full;

    disturbed.fault_ns = 100 * FAULT_NS;
    gca_partial_trial_update(&trial, &disturbed);
    gca_partial_trial_update(&trial, &costly_full);
    assert_int_equal(collections_until_start(&trial, disturbed), 2);
}

TEST(a_trial_fails_when_pauses_and_faults_exceed_two_full_collections)
{
    struct gca_partial_trial trial = running_trial();

    assert_true(collect_partially(&trial, MIB, FULL_PAUSE_NS, 0));
    assert_true(collect_partially(&trial, MIB, 0, FULL_PAUSE_NS / FAULT_NS));
    assert_false(collect_partially(&trial, MIB, 0, 1));
}

TEST(a_cheap_trial_continues_but_earns_no_credit_for_later_periods)
{
    struct gca_partial_trial trial = running_trial();

    for (int i = 0; i < 100; i++)
        assert_true(collect_partially(&trial, ALLOWANCE_BYTES, FULL_PAUSE_NS / 2, 10));
    assert_false(collect_partially(&trial, MIB, 2 * FULL_PAUSE_NS + 1, 0));
}

TEST(each_failure_quadruples_the_wait_up_to_a_limit)
{
    static const unsigned waits[] = {16, 64, 256, 1024, 1024};
    struct gca_partial_trial trial = running_trial();

    for (size_t i = 0; i < COUNT_OF(waits); i++) {
        assert_false(collect_partially(&trial, MIB, SECOND, 0));
        assert_int_equal(collections_until_start(&trial, costly_full), waits[i]);
    }
}

RUN_TESTS(T(a_trial_starts_once_it_could_have_saved_what_it_risks),
          T(cheap_full_collections_start_no_trial_and_need_no_measurement),
          T(marking_the_growth_of_the_heap_is_not_avoidable),
          T(the_lowest_measurement_of_a_fault_counts),
          T(a_trial_fails_when_pauses_and_faults_exceed_two_full_collections),
          T(a_cheap_trial_continues_but_earns_no_credit_for_later_periods),
          T(each_failure_quadruples_the_wait_up_to_a_limit))
