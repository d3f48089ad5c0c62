/* Parses /proc/PID/status and /proc/PID/stat. */
#include "system/process.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* In /proc/PID/stat, the command name is field 2, minflt is field 10 and majflt is field 12. */
#define NAME_TO_MINOR_FAULTS 8
#define MINOR_TO_MAJOR_FAULTS 2
/* starttime, in clock ticks since boot, is field 22. */
#define NAME_TO_START_TIME 20

static int open_proc_file(struct gca_lines *lines, pid_t pid, const char *name)
{
    char directory[32] = "/proc/self";

    if (pid)
        snprintf(directory, sizeof(directory), "/proc/%d", (int)pid);
    return gca_lines_open(lines, directory, name);
}

int gca_process_parse(struct gca_lines *lines, struct gca_process *process)
{
    struct gca_process found = {0};
    uint64_t anonymous = UNLIMITED, shared = 0, everything = UNLIMITED;
    const struct gca_key fields[] = {
        {"RssAnon", &anonymous},          {"RssShmem", &shared},
        {"VmRSS", &everything},           {"VmSwap", &found.swapped_bytes},
        {"VmSize", &found.address_bytes}, {"VmData", &found.data_bytes},
    };

    gca_lines_scan(lines, fields, COUNT_OF(fields));
    found.resident_bytes = anonymous != UNLIMITED ? sat_add(anonymous, shared) : everything;
    if (found.resident_bytes == UNLIMITED)
        return -ENODATA;
    *process = found;
    return 0;
}

int gca_process_read(pid_t pid, struct gca_process *process)
{
    CLEANUP(gca_lines_close) struct gca_lines lines;
    int error = open_proc_file(&lines, pid, "status");

    return error ? error : gca_process_parse(&lines, process);
}

static const char *skip_words(const char *text, int count)
{
    for (; text && count > 0; count--)
        if ((text = strchr(text, ' ')))
            text++;
    return text;
}

int gca_faults_parse(struct gca_lines *lines, struct gca_faults *faults)
{
    struct gca_faults found = {0};
    bool complete = false;

    /* The command name may hold parentheses and newlines; the numbers follow the very last ')'. */
    for (const char *line; (line = gca_lines_next(lines));) {
        const char *minor = skip_words(strrchr(line, ')'), NAME_TO_MINOR_FAULTS);
        const char *major = skip_words(minor, MINOR_TO_MAJOR_FAULTS);

        complete =
            major && gca_parse_digits(minor, &found.minor) && gca_parse_digits(major, &found.major);
    }
    if (!complete)
        return -ENODATA;
    *faults = found;
    return 0;
}

int gca_faults_read(pid_t pid, struct gca_faults *faults)
{
    CLEANUP(gca_lines_close) struct gca_lines lines;
    int error = open_proc_file(&lines, pid, "stat");

    return error ? error : gca_faults_parse(&lines, faults);
}

int gca_process_age(pid_t pid, uint64_t *age_ns)
{
    CLEANUP(gca_lines_close) struct gca_lines lines;
    int error = open_proc_file(&lines, pid, "stat");
    uint64_t ticks = 0;
    bool found = false;

    if (error)
        return error;
    for (const char *line; (line = gca_lines_next(&lines));) {
        const char *start = skip_words(strrchr(line, ')'), NAME_TO_START_TIME);

        found = start && gca_parse_digits(start, &ticks);
    }
    if (!found)
        return -ENODATA;
    *age_ns = sat_sub(clock_ns(CLOCK_BOOTTIME), ticks * (SECOND / (uint64_t)sysconf(_SC_CLK_TCK)));
    return 0;
}

int gca_process_parent(pid_t pid, pid_t *parent)
{
    CLEANUP(gca_lines_close) struct gca_lines lines;
    int error = open_proc_file(&lines, pid, "status");
    uint64_t found = 0;

    if (error)
        return error;
    gca_lines_scan(&lines, &(struct gca_key){"PPid", &found}, 1);
    if (!found)
        return -ESRCH;
    *parent = (pid_t)found;
    return 0;
}

int gca_process_owner(pid_t pid, uid_t *uid)
{
    CLEANUP(gca_lines_close) struct gca_lines lines;
    int error = open_proc_file(&lines, pid, "status");
    uint64_t real, effective;

    if (error)
        return error;
    for (const char *line; (line = gca_lines_next(&lines));) {
        if (strncmp(line, "Uid:\t", 5) != 0)
            continue;
        const char *next = gca_parse_digits(line + 5, &real);
        if (!next || *next != '\t' || !gca_parse_digits(next + 1, &effective))
            break;
        *uid = (uid_t)effective;
        return 0;
    }
    return -ENODATA;
}

bool gca_has_seccomp_filter(void)
{
    uint64_t mode = UNLIMITED;

    gca_scan_file("/proc/thread-self", "status", &(struct gca_key){"Seccomp", &mode}, 1);
    return mode != 0;
}
