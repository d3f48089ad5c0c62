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
    size_t mount_length; /* of the prefix of `directory` that is the topmost visible ancestor */
    char directory[GCA_CGROUP_PATH_MAX];
};

/*
 * The hierarchy that holds the memory controller: v1's if there is one, as on hybrid hosts, whose
 * v2 mount has no controllers. -ENOENT if neither is listed. A pid of 0 is the caller.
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

/* Whether the cgroup's files are covered by another mount, or it lies in a namespace on v2 with no
 * limit of its own in sight. v1 tells of the limits above a namespace. */
bool gca_cgroup_may_hide_limits(const struct gca_cgroup *cgroup, bool limited);

/* Moves to the parent; false at the top. */
bool gca_cgroup_ascend(struct gca_cgroup *cgroup);

static inline bool gca_cgroup_is_top(const struct gca_cgroup *cgroup)
{
    return cgroup->directory[cgroup->mount_length] == '\0';
}

/* Whether `path` is `ancestor` or lies below it. */
bool gca_path_within(const char *path, const char *ancestor);
