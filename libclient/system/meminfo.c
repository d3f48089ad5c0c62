/* Parses /proc/meminfo, also as old kernels and container emulations of it write it. */
#include "system/meminfo.h"

#include <errno.h>

#define ABSENT UINT64_MAX

int gca_meminfo_parse(struct gca_lines *lines, struct gca_level *host)
{
    uint64_t total = 0, available = ABSENT, unused = ABSENT, swap_total = 0, swap_free = 0;
    uint64_t active_file = 0, inactive_file = ABSENT, cached = 0, buffers = 0, shmem = 0;
    const struct gca_key fields[] = {
        {"MemTotal", &total},
        {"MemAvailable", &available},
        {"MemFree", &unused},
        {"SwapTotal", &swap_total},
        {"SwapFree", &swap_free},
        {"Active(file)", &active_file},
        {"Inactive(file)", &inactive_file},
        {"Cached", &cached},
        {"Buffers", &buffers},
        {"Shmem", &shmem},
    };

    gca_lines_scan(lines, fields, COUNT_OF(fields));
    if (total == 0 || total == UNLIMITED || (available == ABSENT && unused == ABSENT))
        return -ENODATA;
    /* Old kernels have no MemAvailable, and an emulation may show the host's beside the container's
     * MemTotal. In both cases, estimate it as free memory plus page cache. */
    if (available > total && unused != ABSENT) {
        uint64_t cache = inactive_file != ABSENT ? sat_add(active_file, inactive_file)
                                                 : sat_sub(sat_add(cached, buffers), shmem);
        available = sat_add(unused, cache);
    }
    *host = (struct gca_level){
        .limit_bytes = total,
        .available_bytes = min_u64(available, total),
        .swap_bytes = min_u64(swap_free, swap_total),
        .source = "MemTotal",
    };
    return 0;
}

int gca_meminfo_read(const char *root, struct gca_level *host)
{
    CLEANUP(gca_lines_close) struct gca_lines lines;
    int error = gca_lines_open(&lines, root, "proc/meminfo");

    return error ? error : gca_meminfo_parse(&lines, host);
}
