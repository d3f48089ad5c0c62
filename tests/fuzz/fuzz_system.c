/* Every parser of /proc and cgroup files gets the same text. */
#include "fuzz.h"

#include "system/cgroup.h"
#include "system/cgroup_path.h"
#include "system/meminfo.h"
#include "system/process.h"
#include "system/psi.h"

static struct gca_lines lines;

#define LINES (gca_lines_from_text(&lines, text, size), &lines)

static void locate(const char *text, size_t size)
{
    struct gca_membership membership;
    struct gca_cgroup cgroup;
    char unit[32];

    if (gca_membership_parse(LINES, &membership) < 0)
        return;
    gca_unit_of(membership.path, unit, sizeof(unit));
    if (gca_cgroup_match(LINES, "/root", &membership, &cgroup) < 0)
        return;
    HOLDS(strncmp(cgroup.directory, "/root", 5) == 0);
    HOLDS(cgroup.mount_length <= strlen(cgroup.directory));
    HOLDS(!strstr(cgroup.directory + cgroup.mount_length, "/../"));
    while (gca_cgroup_ascend(&cgroup))
        continue;
    HOLDS(gca_cgroup_is_top(&cgroup));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *text = (const char *)data;
    struct gca_level host;
    struct gca_cgroup_stat stat;
    struct gca_process process;
    struct gca_faults faults;
    struct gca_psi psi;
    uint64_t number;
    char clean[64], cleaner[64];

    if (gca_meminfo_parse(LINES, &host) == 0)
        HOLDS(host.limit_bytes > 0 && host.available_bytes <= host.limit_bytes);
    if (gca_psi_parse(LINES, &psi) == 0)
        HOLDS(psi.some_hundredths <= 10099); /* avg10=100.99 is the most that is accepted */
    gca_cgroup_stat_parse(LINES, 1 + (int)(size % 2), &stat);
    gca_process_parse(LINES, &process);
    gca_faults_parse(LINES, &faults);
    gca_lines_number(LINES, &number);
    locate(text, size);

    gca_text_clean(clean, sizeof(clean), text, size);
    gca_text_clean(cleaner, sizeof(cleaner), clean, sizeof(clean));
    HOLDS(strcmp(clean, cleaner) == 0 && !strpbrk(clean, "\033\n\r"));
    return 0;
}
