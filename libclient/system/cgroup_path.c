/* Finds a cgroup's directory by matching /proc/PID/cgroup against /proc/self/mountinfo. */
#include "system/cgroup_path.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static bool has_item(const char *list, const char *item)
{
    size_t length = strlen(item);

    for (const char *at = list; (at = strstr(at, item)); at += length)
        if ((at == list || at[-1] == ',') && (at[length] == ',' || at[length] == '\0'))
            return true;
    return false;
}

int gca_membership_parse(struct gca_lines *lines, struct gca_membership *membership)
{
    int result = -ENOENT;

    for (char *path; (path = gca_lines_next(lines));) {
        /* ID:CONTROLLERS:PATH, and the path may hold colons of its own. */
        const char *id = strsep(&path, ":");
        const char *controllers = strsep(&path, ":");

        if (!path || path[0] != '/')
            continue;
        bool v1 = has_item(controllers, "memory");
        if (!v1 && (strcmp(id, "0") != 0 || controllers[0]))
            continue;
        size_t length = strlen(path);
        result = length < sizeof(membership->path) ? 0 : -ENAMETOOLONG;
        if (result == 0) {
            membership->version = v1 ? 1 : 2;
            memcpy(membership->path, path, length + 1);
        }
        if (v1)
            break;
    }
    return result;
}

int gca_membership_read(const char *root, pid_t pid, struct gca_membership *membership)
{
    CLEANUP(gca_lines_close) struct gca_lines lines;
    char name[32] = "proc/self/cgroup";

    if (pid)
        snprintf(name, sizeof(name), "proc/%d/cgroup", (int)pid);
    int error = gca_lines_open(&lines, root, name);
    return error ? error : gca_membership_parse(&lines, membership);
}

static bool ends_with(const char *text, size_t length, const char *suffix)
{
    size_t suffix_length = strlen(suffix);

    return length > suffix_length &&
           memcmp(text + length - suffix_length, suffix, suffix_length) == 0;
}

void gca_unit_of(const char *path, char *unit, size_t size)
{
    unit[0] = '\0';
    while (*(path += strspn(path, "/"))) {
        /* systemd puts an underscore before names that could clash with the kernel's files. */
        path += *path == '_';
        size_t length = strcspn(path, "/");
        if (ends_with(path, length, ".service") || ends_with(path, length, ".scope"))
            snprintf(unit, size, "%.*s", (int)length, path);
        path += length;
    }
}

/* mountinfo writes blanks and backslashes as three octal digits. */
static void unescape(char *text)
{
    char *out = text;

    while (*text) {
        if (text[0] == '\\' && text[1] <= '3' && strspn(text + 1, "01234567") >= 3) {
            *out++ = (char)((text[1] - '0') << 6 | (text[2] - '0') << 3 | (text[3] - '0'));
            text += 4;
        } else {
            *out++ = *text++;
        }
    }
    *out = '\0';
}

struct mount {
    char *subtree; /* the cgroup that appears at `point` */
    char *point;
    int version; /* 0 unless it may hold the memory controller */
};

static bool parse_mount(char *line, struct mount *mount)
{
    /* ID PARENT_ID MAJOR:MINOR SUBTREE POINT OPTIONS... - TYPE SOURCE SUPER_OPTIONS */
    for (int skipped = 0; skipped < 3; skipped++)
        strsep(&line, " ");
    mount->subtree = strsep(&line, " ");
    mount->point = strsep(&line, " ");
    line = line ? strstr(line, " - ") : NULL;
    if (!line)
        return false;
    line += strlen(" - ");
    const char *type = strsep(&line, " ");
    strsep(&line, " ");
    mount->version = 0;
    if (strcmp(type, "cgroup2") == 0)
        mount->version = 2;
    else if (strcmp(type, "cgroup") == 0 && line && has_item(line, "memory"))
        mount->version = 1;
    unescape(mount->subtree);
    unescape(mount->point);
    return true;
}

static size_t length_without_final_slashes(const char *path)
{
    size_t length = strlen(path);

    while (length && path[length - 1] == '/')
        length--;
    return length;
}

bool gca_path_within(const char *path, const char *ancestor)
{
    size_t length = length_without_final_slashes(ancestor);

    return strncmp(path, ancestor, length) == 0 && (path[length] == '/' || path[length] == '\0');
}

/* A cgroup outside the reader's namespace is written with "..", which would leave the mount. */
static bool has_dot_dot(const char *path)
{
    for (; (path = strstr(path, "/..")); path += 3)
        if (path[3] == '/' || path[3] == '\0')
            return true;
    return false;
}

int gca_cgroup_match(struct gca_lines *mountinfo, const char *root,
                     const struct gca_membership *membership, struct gca_cgroup *cgroup)
{
    size_t root_length = strlen(root);
    size_t best_length = 0;
    bool found = false;
    struct mount mount;

    for (char *line; (line = gca_lines_next(mountinfo));) {
        if (!parse_mount(line, &mount) || mount.version != membership->version)
            continue;
        size_t point_length = length_without_final_slashes(mount.point);
        /* A later mount on the same point hides the earlier one. */
        if (found && cgroup->mount_length == root_length + point_length &&
            memcmp(cgroup->directory + root_length, mount.point, point_length) == 0)
            found = false;
        if (!gca_path_within(membership->path, mount.subtree))
            continue;
        const char *below = membership->path + length_without_final_slashes(mount.subtree);
        size_t below_length = length_without_final_slashes(below);
        if (has_dot_dot(below) || (found && below_length <= best_length) ||
            root_length + point_length + below_length >= sizeof(cgroup->directory))
            continue;
        char *end = mempcpy(cgroup->directory, root, root_length);
        end = mempcpy(end, mount.point, point_length);
        *(char *)mempcpy(end, below, below_length) = '\0';
        cgroup->version = mount.version;
        cgroup->mount_length = root_length + point_length;
        best_length = below_length;
        found = true;
    }
    return found ? 0 : -ENOENT;
}

int gca_cgroup_locate(const char *root, const struct gca_membership *membership,
                      struct gca_cgroup *cgroup)
{
    CLEANUP(gca_lines_close) struct gca_lines lines;
    int error = gca_lines_open(&lines, root, "proc/self/mountinfo");

    return error ? error : gca_cgroup_match(&lines, root, membership, cgroup);
}

static bool has_file(const char *directory, size_t length, const char *name)
{
    char path[GCA_CGROUP_PATH_MAX + 32];

    snprintf(path, sizeof(path), "%.*s/%s", (int)length, directory, name);
    return access(path, R_OK) == 0;
}

bool gca_cgroup_may_hide_limits(const struct gca_cgroup *cgroup, bool limited)
{
    const char *directory = cgroup->directory;

    if (!has_file(directory, strlen(directory), "cgroup.procs"))
        return true;
    /* Every cgroup but the real root has this file. */
    return cgroup->version == 2 && !limited &&
           has_file(directory, cgroup->mount_length, "cgroup.events");
}

bool gca_cgroup_ascend(struct gca_cgroup *cgroup)
{
    char *slash = strrchr(cgroup->directory + cgroup->mount_length, '/');

    if (slash)
        *slash = '\0';
    return slash != NULL;
}
