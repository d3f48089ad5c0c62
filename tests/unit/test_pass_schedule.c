/* When the daemon's passes run, and the CPU time that they may take. */
#include "unit.h"

#include "core/pass_schedule.h"

#define START_NS (1000 * SECOND)

/* Runs passes of `cpu_ns` as early as the schedule allows, until `end_ns`. Returns their number. */
static uint64_t run_until(struct pass_schedule *schedule, uint64_t end_ns, bool requested,
                          bool alarmed, uint64_t cpu_ns)
{
    uint64_t passes = 0;

    for (uint64_t now_ns; (now_ns = pass_schedule_deadline(schedule, requested, alarmed)) < end_ns;
         passes++)
        pass_schedule_charge(schedule, alarmed, now_ns, cpu_ns);
    return passes;
}

TEST(an_undisturbed_daemon_runs_a_pass_when_a_reading_is_due_and_at_least_every_second)
{
    struct pass_schedule schedule = {.last_start_ns = START_NS, .reading_due_ns = UNLIMITED};

    assert_int_equal(pass_schedule_deadline(&schedule, false, false), START_NS + SECOND);
    schedule.reading_due_ns = START_NS + SECOND / 2;
    assert_int_equal(pass_schedule_deadline(&schedule, false, false), START_NS + SECOND / 2);
    assert_int_equal(pass_schedule_deadline(&schedule, true, false), START_NS + MILLISECOND);
}

TEST(constant_requests_or_alarms_take_a_hundredth_of_a_core_after_a_burst)
{
    for (int alarmed = 0; alarmed < 2; alarmed++) {
        struct pass_schedule schedule = {.last_start_ns = START_NS, .reading_due_ns = UNLIMITED};

        assert_int_equal(
            run_until(&schedule, START_NS + SECOND / 20, !alarmed, alarmed, MILLISECOND), 21);
        assert_about(run_until(&schedule, START_NS + 100 * SECOND, !alarmed, alarmed, MILLISECOND),
                     1000);
    }
}

TEST(clients_cannot_use_up_the_budget_for_alarms)
{
    struct pass_schedule schedule = {.last_start_ns = START_NS, .reading_due_ns = UNLIMITED};

    run_until(&schedule, START_NS + 10 * SECOND, true, false, 5 * MILLISECOND);
    assert_false(pass_schedule_has_budget(&schedule, schedule.last_start_ns + MILLISECOND));
    assert_int_equal(pass_schedule_deadline(&schedule, true, true),
                     schedule.last_start_ns + MILLISECOND);
}

TEST(costly_passes_still_run_every_second_and_their_debt_is_capped)
{
    struct pass_schedule schedule = {.last_start_ns = START_NS, .reading_due_ns = UNLIMITED};

    assert_int_equal(run_until(&schedule, START_NS + 60 * SECOND, true, false, SECOND / 2), 60);
    assert_true(pass_schedule_has_budget(&schedule, schedule.last_start_ns + 2 * SECOND));
}

RUN_TESTS(T(an_undisturbed_daemon_runs_a_pass_when_a_reading_is_due_and_at_least_every_second),
          T(constant_requests_or_alarms_take_a_hundredth_of_a_core_after_a_burst),
          T(clients_cannot_use_up_the_budget_for_alarms),
          T(costly_passes_still_run_every_second_and_their_debt_is_capped))
