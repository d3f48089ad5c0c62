/*
 * Go collects harder as it nears GOMEMLIMIT, and the value cannot follow later changes. So it is
 * set where a program would otherwise be about to die: it counts swap, and ignores what the
 * neighbours hold just now.
 */
#include "ctl/go_limit.h"

#include "system/levels.h"

#include <stdlib.h>
#include <string.h>

/* We promise not to harm a program that has 1/DIVISOR of its limit to spare, so the value leaves
 * that much. It also covers what Go does not count, such as the program's code. */
#define SPARE_DIVISOR 10

bool go_limit_is_ours(const char *limit, const char *companion)
{
    return limit && companion && *limit && strcmp(limit, companion) == 0;
}

static void keep_lowest(void *context, const char *directory, const struct gca_level *level)
{
    struct gca_level *lowest = context;

    (void)directory;
    lowest->limit_bytes = min_u64(lowest->limit_bytes, level->limit_bytes);
    lowest->swap_bytes = min_u64(lowest->swap_bytes, level->swap_bytes);
}

uint64_t go_limit_choose(uint64_t cap_bytes)
{
    const char *limit = getenv(GO_LIMIT_VARIABLE);
    struct gca_level lowest = {.limit_bytes = UNLIMITED, .swap_bytes = UNLIMITED};
    struct gca_membership membership;
    struct gca_cgroup cgroup;

    if (limit && *limit && !go_limit_is_ours(limit, getenv(GO_LIMIT_COMPANION)))
        return UNLIMITED;
    bool located = gca_membership_read("", 0, &membership) == 0 &&
                   gca_cgroup_locate("", &membership, &cgroup) == 0;
    if (gca_levels_visit("", located ? &cgroup : NULL, keep_lowest, &lowest) < 0)
        return UNLIMITED;

    uint64_t bytes =
        sat_add(lowest.limit_bytes - lowest.limit_bytes / SPARE_DIVISOR, lowest.swap_bytes);
    /* Go refuses to start with a larger number. */
    return min_u64(min_u64(bytes, cap_bytes), INT64_MAX);
}
