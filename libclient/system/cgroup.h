/* The limit and usage of one cgroup, v1 or v2. */
#pragma once

#include "system/level.h"
#include "system/lines.h"

struct gca_cgroup_stat {
    uint64_t reclaimable_bytes; /* page cache and slab that the kernel can free without swapping */
    uint64_t inherited_limit_bytes; /* v1 only: includes ancestors that the mount hides */
};

/* Parses memory.stat. */
void gca_cgroup_stat_parse(struct gca_lines *lines, int version, struct gca_cgroup_stat *stat);

/* The cgroup's usage, page cache included, even if it has no limit. UNLIMITED if unreadable. */
uint64_t gca_cgroup_usage(const char *directory, int version);

struct gca_cgroup_query {
    const char *directory;
    int version;
    bool top;         /* no ancestor is visible */
    bool with_swap;   /* the host has swap, so the swap limits are worth reading */
    const char *root; /* the directory that holds proc/; NULL for "/" */
    const char *own; /* the directory of the cgroup that wants the memory; NULL if there are many */
};

/* Reads one cgroup. If its limit files are missing, as the root cgroup's are, it has no limit. */
void gca_cgroup_read(const struct gca_cgroup_query *query, struct gca_level *level);

/*
 * The page cache that memory.min protects from reclaim in the cgroup's children, except the child
 * that contains `query->own`. gca_cgroup_read already counts it as unavailable. The only field of
 * `level` that this sets is `unreadable`.
 */
uint64_t gca_cgroup_protected_cache(const struct gca_cgroup_query *query, struct gca_level *level);
