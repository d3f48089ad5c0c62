/* Visits every memory limit that applies to a process. */
#pragma once

#include "system/cgroup_path.h"
#include "system/level.h"

/* `directory` is NULL for the host. */
typedef void gca_level_visitor(void *context, const char *directory, const struct gca_level *level);

/*
 * Visits the host, then `cgroup` (which may be NULL) and each of its visible ancestors, limited or
 * not. Returns the error of reading meminfo; the cgroups are visited even then.
 */
int gca_levels_visit(const char *root, const struct gca_cgroup *cgroup, gca_level_visitor *visit,
                     void *context);
