/*
 * Inside a cgroup namespace, a mount of the host's hierarchy appears as "/../..": that gives the
 * depth of the namespace's root, but not its name. The daemon finds the name by searching the
 * cgroups at that depth for its own pid.
 */
#include "sensors/cgroup_view.h"

#include <fts.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define PARENT "/.."

/* Far deeper than container runtimes nest, even inside each other. */
#define NAMESPACE_DEPTH_MAX 32

static bool has_file(const char *directory, size_t length, const char *name)
{
    char path[GCA_CGROUP_PATH_MAX + NAME_MAX];

    snprintf(path, sizeof(path), "%.*s/%s", (int)length, directory, name);
    return access(path, F_OK) == 0;
}

bool cgroup_is_readable(const struct gca_cgroup *cgroup)
{
    return has_file(cgroup->directory, strlen(cgroup->directory), "cgroup.procs");
}

bool cgroup_mount_is_partial(const struct gca_cgroup *cgroup)
{
    /* On v1 only the root has cgroup.sane_behavior. On v2 only the root lacks cgroup.type. */
    if (cgroup->version == 1)
        return !has_file(cgroup->directory, cgroup->mount_length, "cgroup.sane_behavior");
    return has_file(cgroup->directory, cgroup->mount_length, "cgroup.type");
}

/* Returns how far above the namespace's root the highest mount starts; 0 if none starts above. */
static int find_outer_mount(int version, struct gca_cgroup *mount)
{
    struct gca_membership ancestor = {.version = version};
    struct gca_cgroup candidate;
    char *end = ancestor.path;
    int highest = 0;

    for (int depth = 1; depth <= NAMESPACE_DEPTH_MAX; depth++) {
        end = stpcpy(end, PARENT);
        if (gca_cgroup_locate("", &ancestor, &candidate) == 0 && cgroup_is_readable(&candidate)) {
            *mount = candidate;
            highest = depth;
        }
    }
    return highest;
}

static bool holds_daemon(const char *directory, const char *below)
{
    CLEANUP(gca_lines_close) struct gca_lines lines;
    char name[GCA_CGROUP_PATH_MAX + NAME_MAX];
    uint64_t pid;

    snprintf(name, sizeof(name), "%s/cgroup.procs", below);
    /* A file that cannot be opened reads as empty. */
    gca_lines_open(&lines, directory, name);
    for (const char *line; (line = gca_lines_next(&lines));)
        if (gca_parse_digits(line, &pid) && pid == (uint64_t)getpid())
            return true;
    return false;
}

static void find_namespace_root(const struct gca_membership *own, struct gca_cgroup *namespace_root)
{
    struct gca_cgroup mount;
    int depth = find_outer_mount(own->version, &mount);

    /* A daemon that was moved out of its namespace's root can no longer tell where that is. */
    if (depth == 0 || gca_path_within(own->path, PARENT))
        return;
    FTS *walk = fts_open((char *[]){mount.directory, NULL},
                         FTS_PHYSICAL | FTS_NOCHDIR | FTS_NOSTAT | FTS_XDEV, NULL);
    if (!walk)
        return;
    for (FTSENT *entry; !namespace_root->version && (entry = fts_read(walk));) {
        if (entry->fts_info != FTS_D || entry->fts_level < depth)
            continue;
        fts_set(walk, entry, FTS_SKIP);
        if (entry->fts_pathlen < sizeof(namespace_root->directory) &&
            holds_daemon(entry->fts_path, own->path)) {
            *namespace_root = mount;
            memcpy(namespace_root->directory, entry->fts_path, entry->fts_pathlen + 1U);
        }
    }
    fts_close(walk);
}

void cgroup_view_start(struct cgroup_view *view)
{
    struct gca_membership own;
    struct gca_cgroup cgroup;
    int error = gca_membership_read("", 0, &own);

    *view = (struct cgroup_view){.complete = error == -ENOENT};
    if (error)
        return;
    find_namespace_root(&own, &view->namespace_root);
    if (cgroup_view_resolve(view, &own, &cgroup) || gca_cgroup_locate("", &own, &cgroup) == 0)
        view->complete = cgroup_is_readable(&cgroup) && !cgroup_mount_is_partial(&cgroup);
}

bool cgroup_view_resolve(const struct cgroup_view *view, struct gca_membership *membership,
                         struct gca_cgroup *cgroup)
{
    const char *below = membership->path;

    if (view->namespace_root.version != membership->version)
        return false;
    struct gca_cgroup found = view->namespace_root;
    for (; gca_path_within(below, PARENT); below += strlen(PARENT))
        if (!gca_cgroup_ascend(&found))
            return false;
    if (strcmp(below, "/") == 0)
        below = "";
    size_t length = strlen(found.directory);
    if (length + strlen(below) >= sizeof(found.directory))
        return false;
    memcpy(found.directory + length, below, strlen(below) + 1);
    snprintf(membership->path, sizeof(membership->path), "%s",
             gca_cgroup_is_top(&found) ? "/" : found.directory + found.mount_length);
    *cgroup = found;
    return true;
}
