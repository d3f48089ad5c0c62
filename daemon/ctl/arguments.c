/* Parses a command's flags, operands and counts. */
#include "ctl/arguments.h"

#include "ctl/errors.h"
#include "system/lines.h"

#include <inttypes.h>

struct common_flags common_flags;

int parse_command(const char *usage, const struct flag *flags, int argc, char **argv,
                  int min_operands, int max_operands)
{
    int first = options_parse(PROGRAM, usage, flags, argc, argv, false);

    if (argc - first > max_operands)
        options_fail(PROGRAM, "unexpected argument '%s'; see " PROGRAM " %s --help",
                     argv[first + max_operands], argv[0]);
    if (argc - first < min_operands)
        options_fail(PROGRAM, "%s needs a heap: a pid, a heap's name, a unit's name, or @ID",
                     argv[0]);
    return first;
}

uint64_t parse_count(const char *name, const char *text, uint64_t highest)
{
    uint64_t value = 0;
    const char *rest = gca_parse_digits(text, &value);

    if (!rest || *rest || value < 1 || value > highest)
        options_fail(PROGRAM, "%s: '%s' is not valid; expected a whole number from 1 to %" PRIu64,
                     name, text, highest);
    return value;
}
