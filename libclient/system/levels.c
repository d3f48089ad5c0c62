/* Reads the host's memory, and then each cgroup from the process's own up to the topmost. */
#include "system/levels.h"

#include "system/cgroup.h"
#include "system/meminfo.h"

/* MemAvailable includes page cache that memory.min protects in the top-level cgroups. */
static void discount_protected_cache(const struct gca_cgroup *cgroup, struct gca_level *host)
{
    struct gca_cgroup top = *cgroup;
    struct gca_cgroup_query query = {
        .directory = top.directory, .version = top.version, .own = cgroup->directory};

    top.directory[top.mount_length] = '\0';
    host->available_bytes =
        sat_sub(host->available_bytes, gca_cgroup_protected_cache(&query, host));
}

int gca_levels_visit(const char *root, const struct gca_cgroup *cgroup, gca_level_visitor *visit,
                     void *context)
{
    struct gca_level level = {0};
    int error = gca_meminfo_read(root, &level);
    bool with_swap = level.swap_bytes > 0;

    if (!error && cgroup)
        discount_protected_cache(cgroup, &level);
    if (!error)
        visit(context, NULL, &level);
    if (!cgroup)
        return error;

    struct gca_cgroup at = *cgroup;
    do {
        struct gca_cgroup_query query = {
            .directory = at.directory,
            .version = at.version,
            .top = gca_cgroup_is_top(&at),
            .with_swap = with_swap,
            .root = root,
            .own = cgroup->directory,
        };
        gca_cgroup_read(&query, &level);
        visit(context, at.directory, &level);
    } while (gca_cgroup_ascend(&at));
    return error;
}
