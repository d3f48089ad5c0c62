/* Parsing the configuration file, and matching its sections to cgroups. */
#include "unit.h"

#include "core/config.h"

static struct config parse(const char *text)
{
    struct config config;
    char error[CONFIG_ERROR_MAX];

    if (config_parse(text, strlen(text), "f.conf", &config, error) < 0) {
        fail_msg("%s", error);
        abort();
    }
    return config;
}

#define CONFIG(name, text) CLEANUP(config_clear) struct config name = parse(text)

TEST(a_file_saved_on_windows_is_read)
{
    CONFIG(config, "\xef\xbb\xbf[advisor]\r\n  RESERVE = 512\xc2\xa0MiB  # why\r\n; note\r\n\r\n"
                   "\tpolicy=\"Divisor:4\"\r\n[ UNIT web ]\rweight=300\rCeiling=1.5G");
    struct config_section web = config_match(&config, 2, "/system.slice/web.service");

    assert_int_equal(gca_amount_bytes(config.general.reserve, GIB, 0), 512 * MIB);
    assert_int_equal(config.general.policy.divisor, 4);
    assert_int_equal(web.weight, 300);
    assert_int_equal(gca_amount_bytes(web.ceiling, 0, 0), 1536 * MIB);
}

TEST(an_empty_file_gives_the_defaults)
{
    CONFIG(config, "");

    assert_int_equal(config.heaps_per_user, 1024);
    assert_int_equal(config.general.reserve.kind, GCA_AMOUNT_UNSET);
}

TEST(later_sections_override_earlier_ones_key_by_key)
{
    CONFIG(config, "[Unit job@*.service]\nWeight=10\nFloor=25%\n"
                   "[Cgroup /sys/fs/cgroup/a.slice/job@big.service/]\nWeight=900\n");
    struct config_section big = config_match(&config, 2, "/a.slice/job@big.service");

    assert_int_equal(big.weight, 900);
    assert_int_equal(gca_amount_bytes(big.floor, GIB, 0), 256 * MIB);
    assert_int_equal(config_match(&config, 2, "/a.slice/job@small.service").weight, 10);
    assert_int_equal(config_match(&config, 2, "/a.slice").weight, 0);
}

TEST(a_unit_name_may_hold_a_dot_and_an_empty_value_clears_a_setting)
{
    CONFIG(config, "[Unit php8.2-fpm]\nWeight=3\nFloor=1G\n[Unit php8.2-fpm.service]\nWeight=\n");
    struct config_section section = config_match(&config, 2, "/system.slice/php8.2-fpm.service");

    assert_int_equal(section.floor.value, GIB);
    assert_int_equal(section.weight, 0);
}

TEST(a_surplus_is_a_size_or_a_percentage_and_may_be_zero)
{
    CONFIG(config, "[Advisor]\nSurplus=6.25%\n[Cgroup /*]\nSurplus=100%\n[Cgroup /b]\nSurplus=0\n"
                   "[Cgroup /c]\nSurplus=0%\n[Cgroup /d]\nWeight=1\n[Unit e]\nsurplus=48M\n");

    assert_int_equal(gca_amount_bytes(config.general.surplus, GIB, 1), 64 * MIB);
    assert_int_equal(gca_amount_bytes(config_match(&config, 2, "/b").surplus, GIB, 1), 0);
    assert_int_equal(gca_amount_bytes(config_match(&config, 2, "/c").surplus, GIB, 1), 0);
    assert_int_equal(gca_amount_bytes(config_match(&config, 2, "/d").surplus, GIB, 1), GIB);
    assert_int_equal(gca_amount_bytes(config_match(&config, 2, "/e.service").surplus, GIB, 1),
                     48 * MIB);
    assert_int_equal(config_match(&config, 2, "/d/below").surplus.kind, GCA_AMOUNT_UNSET);
}

TEST(a_cgroup_may_be_named_by_its_directory)
{
    static const struct {
        const char *title, *path;
        int version;
        bool matches;
    } cases[] = {
        {"/sys/fs/cgroup/a/b", "/a/b", 2, true},
        {"/sys/fs/cgroup/a/b", "/a/b", 1, true},
        {"/sys/fs/cgroup/memory/a/*", "/a/b", 1, true},
        {"/sys/fs/cgroup/memory/", "/", 1, true},
        {"/sys/fs/cgroup/cpu,memory/a", "/a", 1, true},
        {"/sys/fs/cgroup/systemd/a", "/a", 1, true},
        {"/sys/fs/cgroup/unified/a", "/a", 1, true},
        {"/sys/fs/cgroup/unified/a", "/a", 2, true},
        {"/sys/fs/cgroup/memory/a", "/memory/a", 2, true},
        {"/sys/fs/cgroup/memory/a", "/a", 2, false},
        {"/sys/fs/cgroup/memory2/a", "/a", 1, false},
        {"/memory/a", "/a", 1, false},
    };
    char text[100];

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        snprintf(text, sizeof(text), "[Cgroup %s]\nWeight=7\n", cases[i].title);
        CONFIG(config, text);
        assert_int_equal(config_match(&config, cases[i].version, cases[i].path).weight,
                         cases[i].matches ? 7 : 0);
    }
}

TEST(a_long_cgroup_path_is_kept_whole)
{
    char path[600] = "/", text[700];

    memset(path + 1, 'k', sizeof(path) - 2);
    snprintf(text, sizeof(text), "[Cgroup %s]\nWeight=7\n", path);
    CONFIG(config, text);
    assert_int_equal(config_match(&config, 2, path).weight, 7);
    path[500] = '\0';
    assert_int_equal(config_match(&config, 2, path).weight, 0);
}

TEST(a_user_cannot_pose_as_a_system_unit)
{
    CONFIG(config, "[Unit db.service]\nFloor=8G\n");

    assert_int_equal(config_match(&config, 2, "/system.slice/db.service").floor.value, 8 * GIB);
    assert_int_equal(config_match(&config, 2, "/user.slice/user@1.service/db.service").floor.value,
                     0);
}

TEST(errors_name_the_file_the_line_and_the_cause)
{
    static const char *const cases[][2] = {
        {"Reserve=1G", "f.conf:1: 'Reserve' comes before any section"},
        {"[Advisor]\r\n\r\nReserve=1,5G",
         "f.conf:3: Reserve: '1,5G' is not valid; expected a perc"},
        {"[Advisor]\nReserve=101%", "f.conf:2: Reserve: '101%' is not valid"},
        {"[Advisor]\nSurplus=101%", "f.conf:2: Surplus: '101%' is not valid"},
        {"[Advisor]\nWeight=1", "f.conf:2: unknown key 'Weight' in this section; expected Policy,"},
        {"[Advisor]\nPolicy: paper", "f.conf:2: expected KEY=VALUE"},
        {"[Advisor]\nPolicy=fast", "f.conf:2: Policy: 'fast' is not valid; expected adaptive,"},
        {"\n[Advisor", "f.conf:2: a section title must end with ']'"},
        {"[Daemon]", "f.conf:1: unknown section [Daemon]; expected [Advisor],"},
        {"[Cgroup relative]", "f.conf:1: unknown section [Cgroup relative]"},
        {"[Unit a]\nWeight=0",
         "f.conf:2: Weight: '0' is not valid; expected a whole number from 1"},
        {"[Unit a]\nCeiling=512", "f.conf:2: Ceiling: '512' is too small"},
        {"[Unit a]\nCeiling=1G\nFloor=2G", "f.conf:3: Floor is above Ceiling"},
    };
    struct config config;
    char error[CONFIG_ERROR_MAX];

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(config_parse(cases[i][0], strlen(cases[i][0]), "f.conf", &config, error),
                         -EINVAL);
        error[strlen(cases[i][1])] = '\0';
        assert_string_equal(error, cases[i][1]);
    }
    assert_int_equal(config_parse("\xff\xfe[\0A\0", 6, "f.conf", &config, error), -EINVAL);
    assert_string_equal(error, "f.conf:1: the file is UTF-16 or binary; save it as UTF-8");
}

RUN_TESTS(T(a_file_saved_on_windows_is_read), T(an_empty_file_gives_the_defaults),
          T(later_sections_override_earlier_ones_key_by_key),
          T(a_unit_name_may_hold_a_dot_and_an_empty_value_clears_a_setting),
          T(a_surplus_is_a_size_or_a_percentage_and_may_be_zero),
          T(a_cgroup_may_be_named_by_its_directory), T(a_long_cgroup_path_is_kept_whole),
          T(a_user_cannot_pose_as_a_system_unit), T(errors_name_the_file_the_line_and_the_cause))
