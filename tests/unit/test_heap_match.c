/* Which heaps a word on gcadvisorctl's command line selects. */
#include "unit.h"

/* These are not part of the library that unit tests link. */
/* NOLINTBEGIN(bugprone-suspicious-include) */
#include "ctl/errors.c"
#include "ctl/heap_match.c"
/* NOLINTEND(bugprone-suspicious-include) */

static const struct control_heap heap = {
    .id = 7, .pid = 1234, .name = "guile", .unit = "web2.service"};
static const struct control_entry entry = {
    .heap_id = 7, .pid = 1234, .name = "guile", .unit = "web2.service"};

TEST(a_word_selects_by_pid_id_name_or_unit)
{
    static const char *const words[] = {NULL, "1234", "@7", "guile", "web2", "web2.service"};

    for (size_t i = 0; i < COUNT_OF(words); i++)
        assert_true(word_matches_heap(words[i], &heap) && word_matches_entry(words[i], &entry));
}

TEST(a_part_of_a_name_or_the_wrong_kind_of_number_selects_nothing)
{
    static const char *const words[] = {"", "123", "1234x", "7", "@1234", "gui", "web", "web2.s"};

    for (size_t i = 0; i < COUNT_OF(words); i++)
        if (word_matches_heap(words[i], &heap) || word_matches_entry(words[i], &entry))
            fail_msg("'%s' matches", words[i]);
}

RUN_TESTS(T(a_word_selects_by_pid_id_name_or_unit),
          T(a_part_of_a_name_or_the_wrong_kind_of_number_selects_nothing))
