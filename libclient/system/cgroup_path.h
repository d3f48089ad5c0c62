/* Finds the directory of a process's memory cgroup. */
#pragma once

#include "system/lines.h"

#include <sys/types.h>

#define GCA_CGROUP_PATH_MAX 2048

/* A line of /proc/PID/cgroup. */
struct gca_membership {
    int version; /* 1 or 2 */
    char path[GCA_CGROUP_PATH_MAX];
};

struct gca_cgroup {
    int version;
    size_t mount_length; /* this prefix of `directory` is the topmost visible ancestor */
    char directory[GCA_CGROUP_PATH_MAX];
};

/*
 * Finds the process's cgroup in the hierarchy that has the memory controller. v1 is preferred,
 * because the v2 mount of a hybrid host has no controllers. Returns -ENOENT if neither is listed.
 * A pid of 0 means the caller.
 */
int gca_membership_parse(struct gca_lines *lines, struct gca_membership *membership);
int gca_membership_read(const char *root, pid_t pid, struct gca_membership *membership);

/* The name of the innermost systemd service or scope in a cgroup path; empty if there is none. */
void gca_unit_of(const char *path, char *unit, size_t size);

/* Picks, from mountinfo, the mount that shows most ancestors. -ENOENT if none shows the cgroup. */
int gca_cgroup_match(struct gca_lines *mountinfo, const char *root,
                     const struct gca_membership *membership, struct gca_cgroup *cgroup);
int gca_cgroup_locate(const char *root, const struct gca_membership *membership,
                      struct gca_cgroup *cgroup);

/* Whether a limit may exist that this process cannot read. That is so if another mount covers the
 * cgroup's files, or if the process is in a v2 cgroup namespace and sees no limit there (`limited`
 * is false). v1 reports the limits above a namespace in memory.stat. */
bool gca_cgroup_may_hide_limits(const struct gca_cgroup *cgroup, bool limited);

/* Moves to the parent; false at the top. */
bool gca_cgroup_ascend(struct gca_cgroup *cgroup);

static inline bool gca_cgroup_is_top(const struct gca_cgroup *cgroup)
{
    return cgroup->directory[cgroup->mount_length] == '\0';
}

/* Whether `path` is `ancestor` or lies below it. */
bool gca_path_within(const char *path, const char *ancestor);
