/* Asks the kernel about the processors. */
#include "system/cpus.h"

#include <sched.h>
#include <string.h>
#include <unistd.h>

/* The line reads "0.20 0.18 0.12 RUNNABLE/ALL LAST-PID". */
uint64_t gca_idle_cpus_from(struct gca_lines *loadavg, uint64_t online_cpus)
{
    const char *line = gca_lines_next(loadavg), *start = line ? strchr(line, '/') : NULL;
    uint64_t runnable;

    while (start && start > line && start[-1] != ' ')
        start--;
    return start && gca_parse_digits(start, &runnable) ? sat_sub(online_cpus, runnable) : UNLIMITED;
}

uint64_t gca_idle_cpus(void)
{
    long online = sysconf(_SC_NPROCESSORS_ONLN);
    struct gca_lines loadavg;

    if (online < 1 || gca_lines_open(&loadavg, "/proc", "loadavg") < 0)
        return UNLIMITED;
    uint64_t idle = gca_idle_cpus_from(&loadavg, (uint64_t)online);
    gca_lines_close(&loadavg);
    return idle;
}

unsigned gca_allowed_cpus(void)
{
    cpu_set_t allowed;

    return sched_getaffinity(0, sizeof(allowed), &allowed) < 0 ? 1 : (unsigned)CPU_COUNT(&allowed);
}

/* The kernel lists caches from the smallest up, with sizes such as "32768K". */
uint64_t gca_last_cache_bytes(void)
{
    static const char *const files[] = {"index3/size", "index2/size"};
    uint64_t kib = 0;

    for (size_t i = 0; i < COUNT_OF(files) && !kib; i++) {
        struct gca_lines size;

        if (gca_lines_open(&size, "/sys/devices/system/cpu/cpu0/cache", files[i]) < 0)
            continue;
        const char *line = gca_lines_next(&size);
        if (line)
            gca_parse_digits(line, &kib);
        gca_lines_close(&size);
    }
    return kib ? sat_scale(kib, KIB) : UNLIMITED;
}
