/* gcadvisorctl tune: selects regions from a trace, and ranks the collectors by replaying it. */
#include "ctl/tune/report.h"

#include "collectors/table.h"
#include "ctl/ctl.h"
#include "system/text.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <math.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* The paper's size for a heap, in peaks of live data. */
#define USUAL_LIMIT 3
#define USUAL_LIMIT_MIN (4 * MIB)
/* A collector is given up once its collections take so many times the best whole replay. */
#define PATIENCE 3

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

static const char *const collectors[] = {
    "default",         "sticky",       "sticky,dirty=none", "appel",         "regions",
    "regions:counted", "connectivity", "semispace",         "fixed-nursery", "beltway:25.25.100",
    "beltway:25.25",   "older-first",  "older-first-mix",   "boundary"};

static const struct trial studies[] = {
    {"declared, combined", {"connectivity", AS_DECLARED}},
    {"declared, oracle", {"connectivity", AS_DECLARED, true}},
    {"type-dynamic, combined", {"connectivity", TYPE_DYNAMIC}},
    {"type-dynamic, oracle", {"connectivity", TYPE_DYNAMIC, true}},
    {"site-dynamic, combined", {"connectivity", SITE_DYNAMIC}},
    {"site-dynamic, oracle", {"connectivity", SITE_DYNAMIC, true}},
};

static struct {
    const char *name;
    unsigned pass, passes, percent;
    uint64_t file_bytes;
    bool terminal;
} progress;

static void show_progress(uint64_t read_bytes)
{
    unsigned percent = (unsigned)least(read_bytes * 100 / most(progress.file_bytes, 1), 100);

    if (progress.terminal && percent != progress.percent)
        fprintf(stderr, "\r[%u/%u] %s: %u%%\033[K", progress.pass, progress.passes, progress.name,
                percent);
    progress.percent = percent;
}

static void begin_pass(FILE *file, const char *name)
{
    rewind(file);
    progress.name = name;
    progress.pass++;
    progress.percent = UINT_MAX;
    if (!progress.terminal)
        fprintf(stderr, "[%u/%u] %s\n", progress.pass, progress.passes, name);
}

static void end_progress(void)
{
    if (progress.terminal)
        fputs("\r\033[K", stderr);
}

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

static FILE *open_trace(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    struct stat status;

    if (fd < 0 || fstat(fd, &status) < 0) {
        complain("cannot read %s: %s", path, strerror(errno));
        exit(EXIT_FAILURE);
    }
    if (!S_ISREG(status.st_mode)) {
        complain("%s is not a regular file, and a trace is read several times", path);
        exit(EXIT_FAILURE);
    }
    progress.file_bytes = (uint64_t)status.st_size;
    return must(fdopen(fd, "r"));
}

static bool may_replace(const char *path)
{
    static const char title[] = "gcadvisor profile";
    char start[sizeof(title) + 4] = "";
    struct stat status;

    if (stat(path, &status) < 0 || (S_ISREG(status.st_mode) && status.st_size == 0))
        return true;
    FILE *file = S_ISREG(status.st_mode) ? fopen(path, "re") : NULL;
    bool ours = file && fread(start, 1, sizeof(start) - 1, file) && strstr(start, title);
    if (file)
        fclose(file);
    return ours;
}

/* In one step, since a program may be starting with it. Returns its whole path, or NULL. */
static char *write_profile(const struct gca_profile *profile, const char *path)
{
    char temporary[PATH_MAX + 32];

    if (!may_replace(path)) {
        complain("%s holds something else than a profile; choose another with --output", path);
        return NULL;
    }
    snprintf(temporary, sizeof(temporary), "%s.%d", path, getpid());
    FILE *file = fopen(temporary, "wxe");
    if (file) {
        gca_profile_print(profile, file);
        if (fclose(file) == 0 && rename(temporary, path) == 0)
            return must(realpath(path, NULL));
    }
    complain("cannot write %s: %s", path, strerror(errno));
    if (file)
        unlink(temporary);
    return NULL;
}

static int by_cost(const void *a, const void *b)
{
    const struct trial *first = a, *second = b;

    if (first->result.outcome != second->result.outcome)
        return first->result.outcome < second->result.outcome ? -1 : 1;
    return (first->cost_ns > second->cost_ns) - (first->cost_ns < second->cost_ns);
}

/* How many of the program's threads run at once, between collections. */
static uint64_t side_by_side(const struct census *census)
{
    cpu_set_t allowed;
    int cpus = sched_getaffinity(0, sizeof(allowed), &allowed) == 0 ? CPU_COUNT(&allowed) : 1;

    return clamp(minus(census->trace->root_set_count, GCA_SET_FIRST_THREAD), 1, (uint64_t)cpus);
}

/* Returns false if a replay could not be trusted. */
static bool try_all(const struct findings *findings, FILE *file, struct trial *trials, size_t count)
{
    uint64_t best_ns = UNLIMITED;
    bool sound = true;

    for (struct trial *trial = trials; trial < trials + count; trial++) {
        struct replay_order order = trial->order;
        struct gca_choice choice;
        char collector[300];
        bool conservative = gca_choose_collector("", order.collector, &choice) == 0 &&
                            gca_choice_is_conservative(&choice);

        /* The trace has every root, and the replay's own variables must not count. */
        snprintf(collector, sizeof(collector), "%s%s", order.collector,
                 conservative ? ",precise" : "");
        order.collector = collector;
        order.limit_bytes = findings->limit_bytes;
        order.patience_ns = plus(scaled(best_ns, PATIENCE), SECOND);
        begin_pass(file, trial->name);
        trial->result = replay(findings->census, file, &order, show_progress);
        trial->cost_ns =
            trial->result.collecting_ns +
            (trial->result.calling_ns + trial->result.reading_ns) / side_by_side(findings->census);
        if (trial->result.outcome == FINISHED)
            best_ns = least(best_ns, trial->result.total_ns);
        sound &= trial->result.outcome < DISAGREES;
    }
    return sound;
}

static int rank(struct findings *findings, FILE *file, const char *only, bool study)
{
    struct trial ranking[COUNT_OF(collectors)], studied[COUNT_OF(studies)];

    for (size_t i = 0; i < COUNT_OF(collectors); i++)
        ranking[i] = (struct trial){only ? only : collectors[i], {only ? only : collectors[i]}};
    memcpy(studied, studies, sizeof(studies));
    findings->ranking = ranking;
    findings->ranked = only ? 1 : COUNT_OF(ranking);
    findings->studies = studied;
    findings->studied = study ? COUNT_OF(studied) : 0;

    bool sound = try_all(findings, file, ranking, findings->ranked);
    sound &= try_all(findings, file, studied, findings->studied);
    end_progress();
    qsort(ranking, findings->ranked, sizeof(*ranking), by_cost);
    (common.json ? report_json : report_text)(findings);
    findings->ranking = findings->studies = NULL;
    if (!sound)
        complain("a replay went wrong: check the program with the options stress and verify");
    else if (ranking->result.outcome == UNSUITED)
        complain("connectivity needs every field's targets to be right; the option verify finds "
                 "the store that breaks them");
    else if (ranking->result.outcome != FINISHED)
        complain("no collector finished in %s; try a larger --limit",
                 SIZE_TEXT(findings->limit_bytes));
    else if (ranking->result.collections == 0)
        complain("the ranking says little: in %s the best never had to collect; trace a longer "
                 "run, or lower --limit",
                 SIZE_TEXT(findings->limit_bytes));
    return sound && ranking->result.outcome == FINISHED ? EXIT_SUCCESS : EXIT_FAILURE;
}

struct request {
    const char *path, *output, *only;
    uint64_t limit_bytes;
    struct selection selection;
    bool study;
};

static struct request parse(int argc, char **argv)
{
    const char *limit = NULL, *floating = NULL, *lifetime = NULL, *deviation = NULL,
               *regions = NULL;
    struct request request = {.selection = PAPERS_SELECTION};
    const struct flag flags[] = {{"limit", "SIZE", .text = &limit},
                                 {"output", "FILE", .text = &request.output, .letter = 'o'},
                                 {"collector", "NAME", .text = &request.only},
                                 {"studies", .set = &request.study},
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
    if (request.only && gca_choose_collector("--collector", request.only, &choice) < 0)
        options_fail(PROGRAM, "%s", gca_error());
    parse_ratio("--floating", floating, &request.selection.floating);
    parse_ratio("--lifetime", lifetime, &request.selection.lifetime);
    parse_ratio("--deviation", deviation, &request.selection.deviation);
    if (regions)
        request.selection.regions = parse_count("--regions", regions, GCA_PROFILE_REGIONS_MAX);
    return request;
}

/* The replay's heaps are nobody's clients, and must not record over the trace. */
static void isolate(void)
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
    struct request request = parse(argc, argv);
    FILE *file = open_trace(request.path);
    char beside[PATH_MAX + 16], *written = NULL;
    struct census census;
    int status = EXIT_FAILURE;

    isolate();
    progress.terminal = isatty(STDERR_FILENO);
    progress.passes = (unsigned)(1 + (request.only ? 1 : COUNT_OF(collectors)) +
                                 (request.study ? COUNT_OF(studies) : 0));
    begin_pass(file, "lifetimes");
    census_take(&census, file, show_progress);
    end_progress();
    snprintf(beside, sizeof(beside), "%s.profile", request.path);
    if (census.trace->fault[0]) {
        complain("%s: %s", request.path, census.trace->fault);
    } else {
        census_select(&census, &request.selection, &profile);
        written = write_profile(&profile, request.output ? request.output : beside);
    }
    if (written) {
        uint64_t usual_bytes = most(scaled(census.peak_live_bytes, USUAL_LIMIT), USUAL_LIMIT_MIN);
        struct findings findings = {&census, &profile, written,
                                    request.limit_bytes ? request.limit_bytes : usual_bytes,
                                    request.limit_bytes != 0};

        status = rank(&findings, file, request.only, request.study);
    }
    free(written);
    census_free(&census);
    fclose(file);
    return status;
}
