/* Selects regions from a trace, writes the profile, and ranks the collectors by replaying it. */
#include "ctl/tune/tune.h"

#include "collectors/table.h"
#include "ctl/arguments.h"
#include "ctl/errors.h"
#include "ctl/tune/progress.h"
#include "ctl/tune/report.h"
#include "ctl/tune/selection.h"
#include "system/text.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* Without --limit, the heap's size is max(3 * peak live bytes, 4 MiB). The factor is the one that
 * Hirzel et al. use. The minimum leaves room for a small program's partly filled frames. */
#define DEFAULT_LIMIT_FACTOR 3
#define DEFAULT_LIMIT_MIN (4 * MIB)

static const char usage[] =
    "Usage: gcadvisorctl tune [OPTIONS] TRACE\n"
    "\n"
    "Selects regions from a trace, replays it on each collector, and prints the setting to use.\n"
    "A client of gcadvisor/heap.h writes a trace if it is run with GCADVISOR_TRACE=FILE.\n"
    "\n"
    "  --limit SIZE       the heap's size (three times the peak of live data, or 4M)\n"
    "  -o, --output FILE  where to write the profile (TRACE.profile)\n"
    "  --collector NAME   replay only this one\n"
    "  --studies          add connectivity's limit studies\n"
    "  --json             print JSON\n"
    "\n"
    "A site gets a region if:\n"
    "  --floating RATIO   its floating garbage is below this (0.01),\n"
    "  --lifetime RATIO   its mean lifetime is above this part of the peak of live data (0.3),\n"
    "  --deviation RATIO  their deviation is below this part of the mean (0.3),\n"
    "  --regions N        and it is among the N such sites that allocate the most (10)\n";

static void parse_ratio(const char *name, const char *text, double *ratio)
{
    char *end;

    if (!text)
        return;
    *ratio = strtod(text, &end);
    if (*end == '%')
        *ratio /= 100, end++;
    if (end == text || *end || !isfinite(*ratio) || *ratio < 0)
        options_fail(PROGRAM, "%s: '%s' is not valid; expected a ratio such as 0.3 or 30%%", name,
                     text);
}

static FILE *open_trace(const char *path, uint64_t *file_bytes)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    struct stat status;

    if (fd < 0 || fstat(fd, &status) < 0) {
        report_error("cannot read %s: %s", path, strerror(errno));
        exit(EXIT_FAILURE);
    }
    if (!S_ISREG(status.st_mode)) {
        report_error("%s is not a regular file, and a trace is read several times", path);
        exit(EXIT_FAILURE);
    }
    *file_bytes = (uint64_t)status.st_size;
    return check_allocation(fdopen(fd, "r"));
}

/* True if the file is missing, empty or a profile. The title may follow a byte order mark. */
static bool may_replace(const char *path)
{
    static const char title[] = "gcadvisor profile";
    char start[sizeof(title) + 4] = "";
    struct stat status;

    if (stat(path, &status) < 0 || (S_ISREG(status.st_mode) && status.st_size == 0))
        return true;
    FILE *file = S_ISREG(status.st_mode) ? fopen(path, "re") : NULL;
    bool is_profile = file && fread(start, 1, sizeof(start) - 1, file) && strstr(start, title);
    if (file)
        fclose(file);
    return is_profile;
}

/* Replaces the file atomically, because a program may be reading it. Returns its absolute path, or
 * NULL after printing an error. */
static char *write_profile(const struct gca_profile *profile, const char *path)
{
    char temporary[PATH_MAX + 32];

    if (!may_replace(path)) {
        report_error("%s holds something else than a profile; choose another with --output", path);
        return NULL;
    }
    snprintf(temporary, sizeof(temporary), "%s.%d", path, getpid());
    FILE *file = fopen(temporary, "wxe");
    if (file) {
        gca_profile_print(profile, file);
        if (fclose(file) == 0 && rename(temporary, path) == 0)
            return check_allocation(realpath(path, NULL));
    }
    report_error("cannot write %s: %s", path, strerror(errno));
    if (file)
        unlink(temporary);
    return NULL;
}

/* Warns if the ranking cannot be relied on, and returns the exit status. */
static int explain_ranking(const struct trial *best, bool consistent, uint64_t limit_bytes)
{
    struct gca_choice choice;

    if (!consistent)
        report_error("a replay went wrong: check the program with the options stress and verify");
    else if (best->result.outcome == BREAKS_DECLARATIONS &&
             gca_choose_collector("", best->options.collector, &choice) == 0)
        report_error("%s needs every field's targets to be right; the option verify finds "
                     "the store that breaks them",
                     choice.setup.collector);
    else if (best->result.outcome != FINISHED)
        report_error("no collector finished in %s; try a larger --limit", SIZE_TEXT(limit_bytes));
    else if (best->result.collections == 0)
        report_error("the ranking says little: in %s the best never had to collect; trace a longer "
                     "run, or lower --limit",
                     SIZE_TEXT(limit_bytes));
    return consistent && best->result.outcome == FINISHED ? EXIT_SUCCESS : EXIT_FAILURE;
}

/* Runs the trials, completes the results with them, and prints those. Returns the exit status. */
static int rank(struct tune_results results, FILE *file, struct trials *ranking,
                struct trials *studies)
{
    bool consistent = trials_run(ranking, results.summary, file, results.limit_bytes);

    consistent &= trials_run(studies, results.summary, file, results.limit_bytes);
    progress_clear();
    trials_sort(ranking);
    results.ranking = ranking;
    results.studies = studies;
    (common_flags.json ? report_json : report_text)(&results);
    return explain_ranking(ranking->list.items, consistent, results.limit_bytes);
}

struct request {
    const char *path, *output, *collector;
    uint64_t limit_bytes;
    struct selection selection;
    bool studies;
};

static struct request parse_request(int argc, char **argv)
{
    const char *limit = NULL, *floating = NULL, *lifetime = NULL, *deviation = NULL,
               *regions = NULL;
    struct request request = {.selection = DEFAULT_SELECTION};
    const struct flag flags[] = {{"limit", "SIZE", .text = &limit},
                                 {"output", "FILE", .text = &request.output, .letter = 'o'},
                                 {"collector", "NAME", .text = &request.collector},
                                 {"studies", .set = &request.studies},
                                 {"floating", "RATIO", .text = &floating},
                                 {"lifetime", "RATIO", .text = &lifetime},
                                 {"deviation", "RATIO", .text = &deviation},
                                 {"regions", "N", .text = &regions},
                                 JSON_FLAG,
                                 {0}};
    struct gca_choice choice;

    if (!(request.path = argv[parse_command(usage, flags, argc, argv, 0, 1)]))
        options_fail(PROGRAM,
                     "tune needs a trace: run a client of heap.h with GCADVISOR_TRACE=FILE");
    if (limit && (gca_size_parse(limit, &request.limit_bytes) < 0 || request.limit_bytes < MIB))
        options_fail(PROGRAM,
                     "--limit: '%s' is not valid; expected at least 1M, in " GCA_SIZE_FORMS, limit);
    if (request.collector && gca_choose_collector("--collector", request.collector, &choice) < 0)
        options_fail(PROGRAM, "%s", gca_error());
    parse_ratio("--floating", floating, &request.selection.floating);
    parse_ratio("--lifetime", lifetime, &request.selection.lifetime);
    parse_ratio("--deviation", deviation, &request.selection.deviation);
    if (regions)
        request.selection.regions = parse_count("--regions", regions, GCA_PROFILE_REGIONS_MAX);
    return request;
}

/* The replays' heaps must not join a daemon, obey the user's settings or overwrite the trace. */
static void isolate_replays(void)
{
    static const char *const variables[] = {"GCADVISOR_TRACE",       "GCADVISOR_PROFILE",
                                            "GCADVISOR_HEAP_LIMIT",  "GCADVISOR_LOG",
                                            "GCADVISOR_IDLE_THREAD", "MEMORY_PRESSURE_WATCH"};

    for (size_t i = 0; i < COUNT_OF(variables); i++)
        unsetenv(variables[i]);
    setenv("GCADVISOR_SOCKET", "/dev/null/none", 1);
}

int command_tune(int argc, char **argv)
{
    static struct gca_profile profile;
    struct request request = parse_request(argc, argv);
    uint64_t file_bytes;
    FILE *file = open_trace(request.path, &file_bytes);
    CLEANUP(trials_free) struct trials ranking = {0};
    CLEANUP(trials_free) struct trials studies = {0};
    char default_output[PATH_MAX + 16], *profile_path = NULL;
    struct trace_summary summary;
    int status = EXIT_FAILURE;

    isolate_replays();
    if (request.collector)
        trials_add(&ranking, request.collector);
    else
        trials_add_presets(&ranking);
    if (request.studies)
        trials_add_studies(&studies);
    progress_start((unsigned)(1 + ranking.count + studies.count), file_bytes);
    progress_begin_pass("lifetimes");
    summary_read(&summary, file, progress_show);
    progress_clear();
    snprintf(default_output, sizeof(default_output), "%s.profile", request.path);
    if (summary.trace->error[0]) {
        report_error("%s: %s", request.path, summary.trace->error);
    } else {
        select_regions(&summary, &request.selection, &profile);
        profile_path = write_profile(&profile, request.output ? request.output : default_output);
    }
    if (profile_path) {
        uint64_t default_limit_bytes =
            max_u64(sat_scale(summary.peak_live_bytes, DEFAULT_LIMIT_FACTOR), DEFAULT_LIMIT_MIN);
        struct tune_results results = {&summary, &profile, profile_path,
                                       request.limit_bytes ? request.limit_bytes
                                                           : default_limit_bytes,
                                       request.limit_bytes != 0};

        status = rank(results, file, &ranking, &studies);
    }
    free(profile_path);
    summary_free(&summary);
    fclose(file);
    return status;
}
