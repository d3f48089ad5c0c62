/* The collector table: what every family's descriptor must satisfy, and the lists made from it. */
#include "unit.h"

#include "collectors/table.h"
#include "ctl/tune/trials.h"

static struct gca_choice choice_of(const char *text)
{
    struct gca_choice choice;

    if (gca_choose_collector("test", text, &choice) < 0)
        fail_msg("%s", gca_error());
    return choice;
}

TEST(every_family_is_described_in_full)
{
    const struct gca_family *family;

    for (size_t i = 0; (family = gca_family_at(i)); i++) {
        unsigned flags = 0;

        assert_true(family->name && family->summary && family->forms && family->presets);
        assert_true(family->read_name && family->create);
        assert_int_equal(!family->options, !family->read_option);
        assert_int_equal(!family->precise_option, !family->has_ambiguous_roots);
        assert_in_range(family->config_bytes, 0, GCA_FAMILY_CONFIG_MAX);
        for (const struct gca_preset *preset = family->presets; preset->text; preset++)
            flags |= preset->flags;
        if (!(flags & GCA_PRESET_LISTED) || !(flags & GCA_PRESET_UNIT_TESTED))
            fail_msg("%s needs a listed preset and a unit-tested one", family->name);
    }
}

TEST(every_preset_parses_to_a_valid_configuration_of_its_own_family)
{
    const struct gca_family *family;

    for (size_t i = 0; (family = gca_family_at(i)); i++)
        for (const struct gca_preset *preset = family->presets; preset->text; preset++) {
            struct gca_choice choice = choice_of(preset->text);

            assert_string_equal(choice.family->name, family->name);
            assert_true(gca_choice_is_valid(&choice));
            if (preset->flags & GCA_PRESET_LISTED &&
                (strpbrk(preset->text, ", ") || !preset->tune_order))
                fail_msg("%s is listed, so it needs a tune_order and no options", preset->text);
        }
}

TEST(a_write_past_a_configuration_is_noticed)
{
    struct gca_choice choice = choice_of("default");

    choice.config[choice.family->config_bytes] = 1;
    assert_false(gca_choice_is_valid(&choice));
}

TEST(the_unit_tests_get_precise_collectors_starting_with_the_default)
{
    size_t count = 0;

    assert_string_equal(gca_collector_example(0), "default");
    for (const char *text; (text = gca_collector_example(count)); count++) {
        struct gca_choice choice = choice_of(text);

        if (choice.family->has_ambiguous_roots)
            assert_false(choice.family->has_ambiguous_roots(choice.config));
        if (strcmp(text, "appel") == 0 || strcmp(text, "older-first") == 0)
            assert_int_equal(gca_collector_example_is_complete(count), text[0] == 'a');
    }
    assert_true(count > 1);
    assert_null(gca_collector_example(count + 1));
}

/* The message has a fixed size, so this fails once the list of names has outgrown it. */
TEST(a_wrong_name_or_option_is_answered_with_all_the_right_ones)
{
    const struct gca_family *family;
    struct gca_choice choice;
    char text[128];

    for (size_t i = 0; (family = gca_family_at(i)); i++) {
        assert_int_equal(gca_choose_collector("GCADVISOR_COLLECTOR", "no-such", &choice), -EINVAL);
        assert_non_null(strstr(gca_error(), family->forms));
        assert_non_null(strstr(gca_error(), ", and options after commas"));

        snprintf(text, sizeof(text), "%s,no-such", family->presets[0].text);
        assert_int_equal(gca_choose_collector("GCADVISOR_COLLECTOR", text, &choice), -EINVAL);
        assert_non_null(strstr(gca_error(), GCA_COMMON_OPTIONS));
        assert_non_null(strstr(gca_error(), family->options ? family->options : ""));
    }
}

static unsigned tune_order_of(const char *text)
{
    const struct gca_preset *preset;

    for (size_t i = 0; (preset = gca_preset_at(i)); i++)
        if (preset->text == text)
            return preset->tune_order;
    return 0;
}

TEST(tune_tries_each_preset_that_has_an_order_in_that_order)
{
    CLEANUP(trials_free) struct trials trials = {0};
    size_t expected = 0;
    unsigned previous = 1;

    for (size_t i = 0; gca_preset_at(i); i++)
        expected += gca_preset_at(i)->tune_order != 0;
    trials_add_presets(&trials);
    assert_int_equal(trials.count, expected);
    for (size_t i = 0; i < trials.count; i++) {
        unsigned order = tune_order_of(trials.list.items[i].name);

        assert_true(order >= previous);
        previous = order;
    }
}

RUN_TESTS(T(every_family_is_described_in_full),
          T(every_preset_parses_to_a_valid_configuration_of_its_own_family),
          T(a_write_past_a_configuration_is_noticed),
          T(the_unit_tests_get_precise_collectors_starting_with_the_default),
          T(a_wrong_name_or_option_is_answered_with_all_the_right_ones),
          T(tune_tries_each_preset_that_has_an_order_in_that_order))
