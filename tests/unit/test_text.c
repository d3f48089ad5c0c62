/* Parsing and printing: sizes, names, policies, and the kernel's files. */
#include "unit.h"

#include "protocol/decision.h"
#include "protocol/policy_name.h"
#include "system/cgroup.h"
#include "system/cgroup_path.h"
#include "system/process.h"
#include "system/psi.h"
#include "system/text.h"

static struct gca_lines *lines_of(const char *text)
{
    static struct gca_lines lines;

    gca_lines_from_text(&lines, text, strlen(text));
    return &lines;
}

TEST(sizes_as_people_type_them)
{
    static const struct {
        const char *text;
        uint64_t bytes;
    } good[] = {{"512M", 512 * MIB},
                {"512 MiB", 512 * MIB},
                {" 512mb\r\n", 512 * MIB},
                {"1.5G", 1536 * MIB},
                {"0.25k", 256},
                {"4096", 4096},
                {"7 B", 7},
                {"0", 0},
                {"2TiB", 2048 * GIB},
                {"64Mi", 64 * MIB}};
    static const char *const bad[] = {"",    "M",    "-1",  "1,5G", "1.5", "1.G", "5 X",
                                      "1e6", "0x10", "1 2", "12MM", "10%", "1iB"};
    uint64_t bytes;

    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_int_equal(gca_size_parse(good[i].text, &bytes), 0);
        assert_int_equal(bytes, good[i].bytes);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_int_equal(gca_size_parse(bad[i], &bytes), -EINVAL);
    assert_int_equal(gca_size_parse("99999999999T", &bytes), -ERANGE);
    assert_int_equal(gca_size_parse("99999999999999999999", &bytes), -ERANGE);
}

TEST(percentages)
{
    uint64_t hundredths;

    assert_int_equal(gca_percent_parse("2.29 %", &hundredths), 0);
    assert_int_equal(hundredths, 229);
    assert_int_equal(gca_percent_parse("100.1%", &hundredths), -ERANGE);
    assert_int_equal(gca_percent_parse("10", &hundredths), -EINVAL);
}

TEST(sizes_print_in_the_largest_unit)
{
    assert_string_equal(SIZE_TEXT(1023), "1023 B");
    assert_string_equal(SIZE_TEXT(1536 * KIB), "1.5 MiB");
    assert_string_equal(SIZE_TEXT(UINT64_MAX), "16.0 EiB");
}

TEST(names_lose_what_could_control_a_terminal)
{
    static const char *const cases[][2] = {
        {"a\033[2J\n\177b", "a?[2J??b"},
        {"gr\xc3\xbcn \xf0\x9f\x97\x91", "gr\xc3\xbcn \xf0\x9f\x97\x91"},
        {"\xc2\x9b", "??"},
        {"\xe2\x80\x8f", "???"},
        {"\xc0\xaf\xed\xa0\x80\xff", "??????"},
        {"cut \xe2\x82", "cut ??"}};
    char out[32];

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        gca_text_clean(out, sizeof(out), cases[i][0], SIZE_MAX);
        assert_string_equal(out, cases[i][1]);
    }
    gca_text_clean(out, 4, "ab\xc3\xbc", 4);
    assert_string_equal(out, "ab");
}

TEST(policy_names_round_trip)
{
    static const char *const good[] = {"adaptive", "paper", "divisor:1", "divisor:1000"};
    static const char *const bad[] = {"",           "divisor",      "divisor:",   "divisor:0",
                                      "divisor:-1", "divisor:1001", "divisor:4x", "papers"};
    struct gca_policy policy;

    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_int_equal(gca_policy_parse(good[i], &policy), 0);
        assert_string_equal(gca_policy_format(policy).text, good[i]);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_int_equal(gca_policy_parse(bad[i], &policy), -EINVAL);
}

TEST(every_reason_has_a_name_and_words)
{
    for (uint32_t reason = 0; reason <= GCA_REASON_COUNT; reason++) {
        assert_non_null(gca_reason_name(reason));
        assert_non_null(gca_reason_words(reason));
    }
}

TEST(an_overlong_line_is_skipped_whole)
{
    static char text[3 * GCA_LINE_MAX];

    snprintf(text, sizeof(text), "first\n%*s\n\nlast", 2 * GCA_LINE_MAX + 5, "tail");
    struct gca_lines *lines = lines_of(text);
    assert_string_equal(gca_lines_next(lines), "first");
    assert_string_equal(gca_lines_next(lines), "");
    assert_string_equal(gca_lines_next(lines), "last");
    assert_null(gca_lines_next(lines));
}

TEST(a_command_name_cannot_forge_fault_counts)
{
    struct gca_faults faults;

    assert_int_equal(gca_faults_parse(lines_of("7 () R 1 1 1 1 1\n) x) S 1 7 7 0 -1 4194560 "
                                               "1234 5 67 8 0 0\n"),
                                      &faults),
                     0);
    assert_int_equal(faults.minor, 1234);
    assert_int_equal(faults.major, 67);
    assert_int_equal(gca_faults_parse(lines_of("7 (x) S 1"), &faults), -ENODATA);
}

TEST(psi_with_and_without_a_full_line)
{
    struct gca_psi psi;

    assert_int_equal(gca_psi_parse(lines_of("some avg10=12.05 avg60=0.00 avg300=0.00 total=99\n"
                                            "full avg10=3.50 avg60=0.00 avg300=0.00 total=7\n"),
                                   &psi),
                     0);
    assert_int_equal(psi.some_hundredths, 1205);
    assert_int_equal(psi.full_hundredths, 350);
    assert_int_equal(psi.some_total_us, 99);
    assert_int_equal(gca_psi_parse(lines_of("some avg10=0.00 total=1\n"), &psi), 0);
    assert_int_equal(gca_psi_parse(lines_of("some avg10=nan total=1\n"), &psi), -ENODATA);
}

TEST(the_innermost_service_or_scope_is_the_unit)
{
    char unit[64];

    gca_unit_of("/user.slice/user@1000.service/app.slice/_cpu.scope/leaf", unit, sizeof(unit));
    assert_string_equal(unit, "cpu.scope");
    gca_unit_of("/docker/abc", unit, sizeof(unit));
    assert_string_equal(unit, "");
}

TEST(square_roots_round_down)
{
    uint64_t seed = random_seed();

    assert_int_equal(square_root(UINT64_MAX), UINT32_MAX);
    for (int i = 0; i < 10000; i++) {
        uint64_t root = 1 + (random_below(&seed, UINT32_MAX) >> random_below(&seed, 32));

        assert_int_equal(square_root(root * root), root);
        assert_int_equal(square_root(root * root - 1), root - 1);
    }
}

TEST(mapped_code_is_not_reclaimable_cache)
{
    struct gca_cgroup_stat stat;

    gca_cgroup_stat_parse(lines_of("file 1000\nshmem 100\nfile_mapped 350\n"
                                   "inactive_file 300\nactive_file 600\nslab_reclaimable 7\n"),
                          2, &stat);
    assert_int_equal(stat.reclaimable_bytes, 300 + (600 - (350 - 100)) + 7);
}

RUN_TESTS(T(sizes_as_people_type_them), T(percentages), T(sizes_print_in_the_largest_unit),
          T(names_lose_what_could_control_a_terminal), T(policy_names_round_trip),
          T(every_reason_has_a_name_and_words), T(an_overlong_line_is_skipped_whole),
          T(a_command_name_cannot_forge_fault_counts), T(psi_with_and_without_a_full_line),
          T(the_innermost_service_or_scope_is_the_unit), T(square_roots_round_down),
          T(mapped_code_is_not_reclaimable_cache))
