/* Makes the limit, starts the command as a child, watches it, and reports on it. */
#include "ctl/run/supervised.h"

#include "ctl/errors.h"
#include "ctl/recommendation.h"
#include "ctl/run/summary.h"
#include "ctl/run/supervisor.h"
#include "system/text.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* A command that its limit has killed needs at least 1/DIVISOR more, whatever the model says. */
#define KILLED_RAISE_DIVISOR 4
/* A wrapper script exits with this if its child was killed. */
#define EXIT_KILLED (128 + SIGKILL)
/* A thorough run is worth its time if the safe limit is over 1/DIVISOR above the likely one. */
#define FAR_APART_DIVISOR 4

struct outcome {
    int status; /* as from waitpid */
    uint64_t kills;
    bool limit_reached;
};

/* Otherwise a file of ours could take the place of standard error. The command still finds these
 * descriptors closed. */
static void reserve_standard_descriptors(void)
{
    int fd;

    while ((fd = open("/dev/null", O_RDWR | O_CLOEXEC)) >= 0 && fd <= STDERR_FILENO)
        continue;
    if (fd >= 0)
        close(fd);
}

/* Opened anew, as by /dev/stdout, the command's own output would be truncated and overwritten. */
static FILE *open_summary_file(const char *path)
{
    struct stat named, stream;

    for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++)
        if (stat(path, &named) == 0 && fstat(fd, &stream) == 0 && named.st_dev == stream.st_dev &&
            named.st_ino == stream.st_ino)
            return fdopen(fcntl(fd, F_DUPFD_CLOEXEC, 0), "w");
    return fopen(path, "we");
}

static int become_command(const struct supervised *run, const struct limit *limit)
{
    int error = limit ? limit_enter(limit) : 0;

    if (!error)
        return run->execute(run);
    report_error("--limit: cannot enter the cgroup %s: %s", limit->directory, strerror(-error));
    return EXIT_CANNOT_PREPARE;
}

static void report_kills(const struct supervised *run, const struct outcome *outcome)
{
    int status = outcome->status;
    bool ended =
        WIFSIGNALED(status) ? WTERMSIG(status) == SIGKILL : WEXITSTATUS(status) == EXIT_KILLED;
    char victim[64] = "";

    if (!outcome->kills)
        return;
    if (!ended)
        snprintf(victim, sizeof(victim), "%" PRIu64 " process%s of ", outcome->kills,
                 outcome->kills == 1 ? "" : "es");
    if (outcome->limit_reached)
        report_error("the limit of %s killed %s%s: out of memory", SIZE_TEXT(run->limit_bytes),
                     victim, run->command[0]);
    else
        report_error(
            "the kernel killed %s%s: out of memory, on the host or at a limit above ours of %s",
            victim, run->command[0], SIZE_TEXT(run->limit_bytes));
}

static void print_summary(const struct supervised *run, const struct outcome *outcome,
                          const struct control_recommendation *figures)
{
    report_error("summary of %s, after %.2f s:", run->command[0],
                 (double)figures->elapsed_ns / (double)SECOND);
    recommendation_print(stderr, figures);
    if (run->thorough)
        fputs("  --thorough kept its heaps small, so its time and its peak resident memory are not "
              "typical.\n",
              stderr);
    else if (sat_sub(figures->least_limit_bytes, figures->likely_limit_bytes) >
             figures->likely_limit_bytes / FAR_APART_DIVISOR)
        fputs("  For a safe limit nearer to the true least, run it again with --thorough.\n",
              stderr);
    if (outcome->kills || WIFSIGNALED(outcome->status))
        fputs("  It was cut short, so a whole run may need more.\n", stderr);
}

static void write_summary(const struct supervised *run, const struct outcome *outcome,
                          const struct control_recommendation *figures, FILE *file)
{
    struct json_object *root = json_new();
    int status = outcome->status;

    recommendation_add_json(root, figures);
    json_add_flag(root, "thorough", run->thorough);
    json_add_number(root, "exit_status",
                    WIFEXITED(status) ? (uint64_t)WEXITSTATUS(status) : UNLIMITED);
    json_add_number(root, "signal", WIFSIGNALED(status) ? (uint64_t)WTERMSIG(status) : UNLIMITED);
    json_add_number(root, "limit_bytes", run->limit_bytes ? run->limit_bytes : UNLIMITED);
    json_add_number(root, "oom_kills", run->limit_bytes ? outcome->kills : UNLIMITED);
    bool written =
        fprintf(file, "%s\n", json_object_to_json_string_ext(root, JSON_C_TO_STRING_PLAIN)) > 0;
    if (fclose(file) != 0 || !written)
        report_error("--summary: cannot write to '%s': %s", run->summary_path, strerror(errno));
    json_object_put(root);
}

static void report_summary(const struct supervised *run, const struct outcome *outcome,
                           struct control_recommendation figures, FILE *file)
{
    uint64_t raised = (run->limit_bytes + run->limit_bytes / KILLED_RAISE_DIVISOR) / MIB * MIB;

    if (outcome->kills && outcome->limit_reached) {
        figures.least_limit_bytes = max_u64(figures.least_limit_bytes, raised);
        figures.likely_limit_bytes = max_u64(figures.likely_limit_bytes, raised);
        figures.fast_limit_bytes = max_u64(figures.fast_limit_bytes, raised);
    }
    if (file)
        write_summary(run, outcome, &figures, file);
    else
        print_summary(run, outcome, &figures);
}

static void watch(struct supervisor *supervisor, struct summary *summary, const struct limit *limit)
{
    struct rlimit files;

    /* Each heap takes a descriptor. The command has its own limit by now. */
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    while (supervisor_wait(supervisor, summary->socket,
                           summary_update(summary, limit, supervisor->witness.pid)))
        continue;
}

/* Returns false if the command could not be started. */
static bool supervise(const struct supervised *run, struct supervisor *supervisor,
                      const struct limit *limit, FILE *file)
{
    struct summary summary;

    if (run->summary)
        summary_open(&summary, run->thorough);
    pid_t pid = supervisor_fork(supervisor);
    if (pid == 0)
        _exit(become_command(run, limit));
    if (pid < 0) {
        report_error("cannot start a process: %s", strerror(-pid));
        return false;
    }
    if (run->summary)
        watch(supervisor, &summary, limit);
    else
        while (supervisor_wait(supervisor, -1, UNLIMITED))
            continue;

    struct outcome outcome = {supervisor->status, limit ? limit_kills(limit) : 0,
                              limit && limit_was_reached(limit)};
    report_kills(run, &outcome);
    if (run->summary)
        report_summary(run, &outcome,
                       summary_close(&summary, (uint64_t)supervisor->usage.ru_maxrss * KIB), file);
    return true;
}

int run_supervised(const struct supervised *run)
{
    static struct limit limit;
    struct supervisor supervisor;
    FILE *file = NULL;

    reserve_standard_descriptors();
    /* A path that cannot be written should not come to light only after a long run. */
    if (run->summary_path && !(file = open_summary_file(run->summary_path))) {
        report_error("--summary: cannot write to '%s': %s", run->summary_path, strerror(errno));
        return EXIT_CANNOT_PREPARE;
    }
    int error = supervisor_prepare(&supervisor);
    if (error)
        report_error("cannot watch for signals: %s", strerror(-error));
    if (error || (run->limit_bytes && !limit_create(&limit, run->limit_bytes, run->command[0])))
        return EXIT_CANNOT_PREPARE;
    bool ran = supervise(run, &supervisor, run->limit_bytes ? &limit : NULL, file);
    if (run->limit_bytes)
        limit_remove(&limit);
    return ran ? supervisor_imitate_exit(&supervisor) : EXIT_CANNOT_PREPARE;
}
