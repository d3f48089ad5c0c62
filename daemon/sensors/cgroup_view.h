/* Finds processes' cgroups for a daemon that may be in a cgroup namespace of its own. */
#pragma once

#include "system/cgroup_path.h"

#define CGROUP_VIEW_REMEDY "give the daemon the host's /sys/fs/cgroup"

struct cgroup_view {
    /* Where the root of the daemon's namespace is, in a mount that also shows its ancestors. The
     * version is 0 if there is no such mount. */
    struct gca_cgroup namespace_root;
    bool complete; /* a mount shows the hierarchy from its real root, or there are no cgroups */
};

void cgroup_view_start(struct cgroup_view *view);

/*
 * The kernel gives paths from the root of the reader's namespace. If a mount shows more than that,
 * this sets `cgroup`, rewrites the path to start at that mount, and returns true.
 */
bool cgroup_view_resolve(const struct cgroup_view *view, struct gca_membership *membership,
                         struct gca_cgroup *cgroup);

/* False if the directory is closed to the daemon, or covered by another mount. */
bool cgroup_is_readable(const struct gca_cgroup *cgroup);

/* Whether the mount that shows `cgroup` starts below the real root of its hierarchy. */
bool cgroup_mount_is_partial(const struct gca_cgroup *cgroup);
