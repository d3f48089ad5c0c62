/* Counting idle processors. */
#include "unit.h"

#include "system/cpus.h"

static uint64_t idle_of_eight(const char *text)
{
    struct gca_lines lines;

    gca_lines_from_text(&lines, text, strlen(text));
    return gca_idle_cpus_from(&lines, 8);
}

TEST(idle_processors_are_those_without_a_runnable_thread)
{
    assert_int_equal(idle_of_eight("9.20 0.18 0.12 3/811 11206\n"), 5);
    assert_int_equal(idle_of_eight("0.20 0.18 0.12 14/811 11206\n"), 0);
}

TEST(an_unreadable_load_sets_no_bound)
{
    assert_int_equal(idle_of_eight(""), UNLIMITED);
    assert_int_equal(idle_of_eight("0.20 0.18 0.12 /811\n"), UNLIMITED);
}

RUN_TESTS(T(idle_processors_are_those_without_a_runnable_thread),
          T(an_unreadable_load_sets_no_bound))
