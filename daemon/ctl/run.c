/* Checks the settings, sets up the environment, and executes the program. */
#include "ctl/run.h"

#include "advice/settings.h"
#include "collectors/table.h"
#include "ctl/arguments.h"
#include "ctl/errors.h"
#include "ctl/executable.h"
#include "ctl/go_limit.h"
#include "ctl/libraries.h"
#include "ctl/run/supervised.h"

#include <errno.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A smaller --limit is taken for a mistake, such as a missing unit. */
#define LIMIT_MIN MIB

/* The %s takes the names of the collectors that can replace libgc. */
#define USAGE                                                                                      \
    "Usage: gcadvisorctl run [--policy=NAME] [--collector=NAME] [--summary[=FILE]]\n"              \
    "                        [--thorough] [--limit SIZE] [--socket PATH] -- CMD...\n"              \
    "\n"                                                                                           \
    "Runs CMD with its heaps and its children's under advice: as this same process, or with\n"     \
    "--summary or --limit as a child.\n"                                                           \
    "\n"                                                                                           \
    "  --policy=NAME      " GCA_POLICY_FORMS "\n"                                                  \
    "  --collector=NAME   auto, the fastest of ours that is safe for the program;\n"               \
    "                     libgc, the program's own; %s, to replace it;\n"                          \
    "                     or any in `gcadvisorctl collectors`, for programs that embed our heap\n" \
    "  --summary[=FILE]   at exit, print peak memory, time in collection and the limits that we\n" \
    "                     recommend: on standard error, or to FILE as JSON\n"                      \
    "  --thorough         a summary that keeps the heaps near their live data, to find a lower\n"  \
    "                     safe limit; CMD may take several times as long\n"                        \
    "  --limit SIZE       run under a new memory limit, in a systemd scope or a delegated "        \
    "cgroup\n"

static const char *usage(void)
{
    char names[256] = "";
    static char text[sizeof(USAGE) + sizeof(names)];
    const struct gca_family *family;

    for (size_t i = 0; (family = gca_family_at(i)); i++)
        for (const struct gca_preset *preset = family->presets; preset->text; preset++)
            if (family->can_replace_libgc && preset->flags & GCA_PRESET_LISTED)
                snprintf(names + strlen(names), sizeof(names) - strlen(names), "%s%s",
                         names[0] ? " or " : "", preset->text);
    snprintf(text, sizeof(text), USAGE, names);
    return text;
}

static void set_variable(const char *name, const char *value)
{
    if (setenv(name, value, 1) < 0)
        exit_out_of_memory();
}

/* Makes the path in a variable absolute, because the program may change directory. */
static void make_path_absolute(const char *name)
{
    const char *path = getenv(name);
    char directory[PATH_MAX], absolute[2 * PATH_MAX];

    if (!path || !*path || *path == '/' || !getcwd(directory, sizeof(directory)))
        return;
    snprintf(absolute, sizeof(absolute), "%s/%s", directory, path);
    set_variable(name, absolute);
}

/* Adds an item to the colon-separated list in a variable, unless the list has it. The item goes
 * before the one that contains `successor`, if there is one, and otherwise at the end. */
static void add_to_list(const char *name, const char *item, const char *successor)
{
    const char *list = getenv(name);
    char *longer;

    if (!list || !*list) {
        set_variable(name, item);
        return;
    }
    if (strstr(list, item))
        return;
    const char *place = successor ? strstr(list, successor) : NULL;
    while (place && place > list && !strchr(": ", place[-1]))
        place--;
    int result = place ? asprintf(&longer, "%.*s%s:%s", (int)(place - list), list, item, place)
                       : asprintf(&longer, "%s:%s", list, item);
    if (result < 0)
        exit_out_of_memory();
    set_variable(name, longer);
    free(longer);
}

/*
 * Adds a library to LD_PRELOAD. If that fails, warns that the program will run without `feature`.
 */
static void preload(const char *name, const char *successor, const char *feature)
{
    char path[PATH_MAX];

    if (!find_library(name, path)) {
        report_error("cannot find %s; running without %s", name, feature);
    } else if (strpbrk(path, ":;$")) {
        report_error(
            "the loader cannot take a path with ':', ';' or '$', as %s has; running without %s",
            path, feature);
    } else if (strchr(path, ' ')) {
        /* LD_PRELOAD splits at blanks; the search path does not. */
        add_to_list("LD_LIBRARY_PATH", dirname(path), NULL);
        add_to_list("LD_PRELOAD", name, successor);
    } else {
        add_to_list("LD_PRELOAD", path, successor);
    }
}

/* Exits if the collector is not valid. Returns whether it can replace libgc. */
static bool check_collector(const char *flag)
{
    const char *collector = flag ? flag : getenv("GCADVISOR_COLLECTOR");
    struct gca_choice choice;

    if (!collector)
        return false;
    if (gca_choose_collector(flag ? "--collector" : "GCADVISOR_COLLECTOR", collector, &choice) < 0)
        options_fail(PROGRAM, "%s", gca_error());
    if (flag)
        set_variable("GCADVISOR_COLLECTOR", flag);
    return gca_choice_can_replace_libgc(&choice);
}

/* Exits if a setting is not valid. Returns the hard cap, or UNLIMITED. */
static uint64_t check_settings(const char *policy)
{
    struct gca_settings settings;
    char complaint[GCA_COMPLAINT_MAX] = "";

    if (policy && gca_policy_parse(policy, &settings.policy) < 0)
        gca_complain(complaint, "--policy", policy, GCA_POLICY_FORMS);
    else if (policy)
        set_variable("GCADVISOR_POLICY", policy);
    if (complaint[0] || gca_settings_read(&(struct gca_options){0}, &settings, complaint) < 0)
        options_fail(PROGRAM, "%s", complaint);
    return settings.cap_bytes;
}

/* A static Go program ignores LD_PRELOAD, so any descendant that is one finds its limit here. */
static void set_go_limit(uint64_t cap_bytes)
{
    uint64_t bytes = go_limit_choose(cap_bytes);
    char text[sizeof("18446744073709551615")];

    if (bytes == UNLIMITED)
        return;
    snprintf(text, sizeof(text), "%" PRIu64, bytes);
    set_variable(GO_LIMIT_VARIABLE, text);
    set_variable(GO_LIMIT_COMPANION, text);
}

/* If GCADVISOR_LOG cannot be written, warns and unsets it, so that the program still runs. */
static void check_log(void)
{
    const char *path = getenv("GCADVISOR_LOG");
    char folder[PATH_MAX];

    if (!path || !*path || access(path, W_OK) == 0)
        return;
    snprintf(folder, sizeof(folder), "%s", path);
    if (errno == ENOENT && access(dirname(folder), W_OK | X_OK) == 0)
        return;
    report_error("GCADVISOR_LOG: cannot write to '%s': %s; running without a log", path,
                 strerror(errno));
    unsetenv("GCADVISOR_LOG");
}

static uint64_t parse_limit(const char *text)
{
    uint64_t bytes;

    if (gca_size_parse(text, &bytes) < 0 || bytes < LIMIT_MIN || bytes > INT64_MAX)
        options_fail(PROGRAM, "--limit: '%s' is not valid; expected at least 1M: " GCA_SIZE_FORMS,
                     text);
    return bytes;
}

/* Runs in the process that becomes the command, and so under any new limit. Returns on failure. */
static int execute(const struct supervised *run)
{
    char **command = run->command;

    set_go_limit(run->cap_bytes);
    execvp(command[0], command);

    int error = errno;
    report_error("cannot run '%s': %s", command[0], strerror(error));
    return error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}

int command_run(int argc, char **argv)
{
    const char *policy = NULL, *collector = NULL, *limit = NULL;
    struct supervised run = {.execute = execute};
    const struct flag flags[] = {
        {"policy", "NAME", .text = &policy},
        {"collector", "NAME", .text = &collector},
        {"summary", "FILE", &run.summary_path, &run.summary, .optional = true},
        {"thorough", .set = &run.thorough},
        {"limit", "SIZE", .text = &limit},
        SOCKET_FLAG,
        {0}};
    char **command = argv + options_parse(PROGRAM, usage(), flags, argc, argv, true);

    if (!command[0])
        options_fail(PROGRAM, "run needs a command: " PROGRAM " run [OPTIONS] -- CMD...");
    if (run.summary_path && !run.summary_path[0])
        options_fail(PROGRAM, "--summary= needs the name of a file");
    run.command = command;
    run.summary |= run.thorough;
    run.limit_bytes = limit ? parse_limit(limit) : 0;
    if (common_flags.socket)
        set_variable("GCADVISOR_SOCKET", common_flags.socket);
    make_path_absolute("GCADVISOR_SOCKET");
    make_path_absolute("GCADVISOR_LOG");
    make_path_absolute("GCADVISOR_PROFILE");
    make_path_absolute("GCADVISOR_TRACE");
    run.cap_bytes = check_settings(policy);
    check_log();
    if (check_collector(collector))
        preload(REPLACEMENT, ADAPTER, "our collector");
    preload(ADAPTER, NULL, "advice");

    const char *obstacle = executable_preload_obstacle(command[0]);
    if (obstacle)
        report_error("%s %s, so it runs without advice", command[0], obstacle);
    return run.summary || limit ? run_supervised(&run) : execute(&run);
}
