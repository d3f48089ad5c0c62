/* gcadvisorctl: picks the command, and holds what all of them share. */
#include "ctl/ctl.h"

#include "system/lines.h"
#include "system/text.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct common_flags common;

static const char usage[] =
    "Usage: gcadvisorctl [--socket PATH] [--json] COMMAND ...\n"
    "\n"
    "Runs programs under memory advice, and shows what gcadvisord decided and why.\n"
    "\n"
    "Commands:\n"
    "  run -- CMD...    run a libgc program, and its children, under advice\n"
    "  status [HEAP]    show memory and each heap (the default)\n"
    "  top              the same, live\n"
    "  log [HEAP]       list decisions with the numbers behind them\n"
    "  plot [HEAP]      draw a heap's size against its thresholds, as SVG\n"
    "  metrics          print Prometheus metrics\n"
    "  collect HEAP     have a heap collect now\n"
    "  release HEAP     have a heap collect and give its free memory back\n"
    "  memory           show the limits over a process; needs no daemon\n"
    "  tune TRACE       pick the collector for a program that embeds our heap\n"
    "\n"
    "HEAP is a pid, a heap's name, a unit's name, or @ID.\n"
    "See gcadvisorctl COMMAND --help, and gcadvisorctl(1).\n";

static const struct {
    const char *name;
    int (*run)(int argc, char **argv);
} commands[] = {
    {"run", command_run},       {"status", command_status}, {"top", command_top},
    {"log", command_log},       {"plot", command_plot},     {"metrics", command_metrics},
    {"collect", command_order}, {"release", command_order}, {"memory", command_memory},
    {"tune", command_tune},
};

void complain(const char *format, ...)
{
    char text[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    gca_text_clean(text, sizeof(text), text, sizeof(text));
    fprintf(stderr, PROGRAM ": %s\n", text);
}

void *must(void *allocated)
{
    if (!allocated) {
        complain("out of memory");
        exit(EXIT_FAILURE);
    }
    return allocated;
}

int parse_command(const char *help, const struct flag *flags, int argc, char **argv, int least,
                  int most)
{
    int first = options_parse(PROGRAM, help, flags, argc, argv, false);

    if (argc - first > most)
        options_fail(PROGRAM, "unexpected argument '%s'; see " PROGRAM " %s --help",
                     argv[first + most], argv[0]);
    if (argc - first < least)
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

static int dispatch(int argc, char **argv)
{
    char accepted[256] = "";

    if (strcmp(argv[0], "help") == 0)
        return fputs(usage, stdout) < 0;
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcmp(argv[0], commands[i].name) == 0)
            return commands[i].run(argc, argv);
        snprintf(accepted + strlen(accepted), sizeof(accepted) - strlen(accepted), "%s%s",
                 i ? ", " : "", commands[i].name);
    }
    options_fail(PROGRAM, "unknown command '%s'; accepted: %s", argv[0], accepted);
}

int main(int argc, char **argv)
{
    static char status[] = "status";
    const struct flag flags[] = {SOCKET_FLAG, JSON_FLAG, {0}};
    int first = options_parse(PROGRAM, usage, flags, argc, argv, true);
    int result =
        first < argc ? dispatch(argc - first, argv + first) : dispatch(1, (char *[]){status, NULL});

    if (fflush(stdout) != 0 || ferror(stdout)) {
        complain("cannot write the output: %s", strerror(errno));
        return EXIT_FAILURE;
    }
    return result;
}
