/* The limit and usage of one cgroup, v1 or v2. */
#pragma once

#include "system/level.h"
#include "system/lines.h"

struct gca_cgroup_stat {
    uint64_t reclaimable_bytes;
    uint64_t inherited_limit_bytes; /* v1 tells of ancestors that the mount hides */
};

void gca_cgroup_stat_parse(struct gca_lines *lines, int version, struct gca_cgroup_stat *stat);

/* With its page cache, limited or not; UNLIMITED if that cannot be read. */
uint64_t gca_cgroup_usage(const char *directory, int version);

struct gca_cgroup_query {
    const char *directory;
    int version;
    bool top;         /* no ancestor is visible */
    bool with_swap;   /* the host has swap, so the swap limits are worth reading */
    const char *root; /* where /proc is; NULL for the real one */
    const char *own; /* the directory of the cgroup that wants the memory; NULL if there are many */
};

/* A cgroup whose files are missing, as the root's are, has no limit. */
void gca_cgroup_read(const struct gca_cgroup_query *query, struct gca_level *level);

/*
 * The cache that memory.min keeps from reclaim in the cgroup's children, but for the one that holds
 * `own`. gca_cgroup_read allows for it already. Sets nothing in `level` but `unreadable`.
 */
uint64_t gca_cgroup_protected_cache(const struct gca_cgroup_query *query, struct gca_level *level);
