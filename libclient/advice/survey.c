/* Measures every limit over this process, as if its heap were the only one. */
#include "advice/survey.h"

#include "system/cgroup.h"
#include "system/levels.h"
#include "system/process.h"

#include <string.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <unistd.h>

/* Untouched objects can make a heap larger than its process. This keeps the difference positive. */
#define OUTSIDE_OFFSET (UINT64_C(1) << 60)

struct walk {
    struct gca_survey *survey;
    struct gca_tenants tenants;
    struct gca_finding finding;
    size_t gauges_used;
    bool incomplete, in_limited_cgroup;
    uint64_t now_ns;
};

static void visit(void *context, const char *directory, const struct gca_level *level)
{
    struct walk *walk = context;
    struct gca_finding *finding = &walk->finding;
    struct gca_gauge spare = {0}, *gauge = &spare;

    walk->incomplete |= level->unreadable;
    finding->swap_bytes = least(finding->swap_bytes, level->swap_bytes);
    if (level->limit_bytes == UNLIMITED)
        return;
    walk->in_limited_cgroup |= directory != NULL;
    if (walk->gauges_used < GCA_SURVEY_LEVELS) {
        size_t index = walk->gauges_used++, key = directory ? strlen(directory) : 0;

        gauge = &walk->survey->levels[index].gauge;
        if (walk->survey->levels[index].key != key)
            *gauge = spare;
        walk->survey->levels[index].key = key;
        walk->survey->levels[index].limit_bytes = level->limit_bytes;
    }
    if (level->limit_bytes < finding->limit_bytes) {
        finding->limit_bytes = level->limit_bytes;
        walk->survey->lowest_key = directory ? strlen(directory) : 0;
        finding->neighbour_bytes =
            minus(minus(level->limit_bytes, level->available_bytes), walk->tenants.process_bytes);
    }
    struct gca_room room = gca_gauge_read(gauge, level, &walk->tenants, walk->now_ns);
    finding->share_bytes = least(finding->share_bytes, room.capacity_bytes);
    finding->available_bytes = least(finding->available_bytes, level->available_bytes);
    finding->look_again_ns = least(finding->look_again_ns, room.look_again_ns);
    finding->tight |= room.tight;
}

/* Processes get moved, by systemd-run and by container runtimes. */
static void follow_cgroup(struct gca_survey *survey, pid_t thread)
{
    struct gca_membership now;

    if (gca_membership_read("", thread, &now) < 0 ||
        (survey->located && strcmp(now.path, survey->membership.path) == 0))
        return;
    int error = gca_cgroup_locate("", &now, &survey->cgroup);
    if (gca_is_shortage(error))
        return;
    survey->moves += strcmp(now.path, survey->membership.path) != 0;
    survey->membership = now;
    survey->located = !error;
}

/* In a chroot without /proc. The page cache cannot be seen here, so half of RAM is assumed. */
static void visit_host_blindly(struct walk *walk)
{
    struct sysinfo info;
    struct gca_level host = {.limit_bytes = GIB, .available_bytes = GIB};

    if (sysinfo(&info) == 0) {
        host.limit_bytes = (uint64_t)info.totalram * info.mem_unit;
        host.available_bytes = most((uint64_t)info.freeram * info.mem_unit,
                                    minus(host.limit_bytes / 2, walk->tenants.heap_bytes));
    }
    visit(walk, NULL, &host);
}

/* These limits make mmap fail, and count the heap's whole capacity. */
static void obey_rlimit(struct gca_finding *finding, unsigned resource, uint64_t counted_bytes,
                        uint64_t capacity_bytes)
{
    struct rlimit limit;

    if (getrlimit(resource, &limit) < 0 || limit.rlim_cur == RLIM_INFINITY)
        return;
    uint64_t left = minus(limit.rlim_cur, counted_bytes);
    finding->available_bytes = least(finding->available_bytes, left);
    finding->limit_bytes = least(finding->limit_bytes, limit.rlim_cur);
    uint64_t share =
        plus(capacity_bytes, left) / ADDRESSES_KEPT_DIVISOR * (ADDRESSES_KEPT_DIVISOR - 1);
    if (share < finding->share_bytes) {
        finding->share_bytes = share;
        finding->swap_bytes = 0;
    }
}

/* For a program that has run out of descriptors. */
static struct gca_finding extrapolate(const struct gca_survey *survey,
                                      const struct gca_sizes *sizes)
{
    struct gca_finding finding = survey->last;
    uint64_t grown = minus(sizes->heap_bytes, survey->last_heap_bytes);

    finding.share_bytes = minus(finding.share_bytes, grown / TABLES_DIVISOR);
    finding.available_bytes = minus(finding.available_bytes, plus(grown, grown / TABLES_DIVISOR));
    return finding;
}

struct gca_finding gca_survey_take(struct gca_survey *survey, const struct gca_sizes *sizes,
                                   uint64_t floor_bytes, uint64_t now_ns)
{
    uint64_t held_bytes = sizes->heap_bytes - sizes->unbacked_bytes;
    struct gca_process self = {.resident_bytes = held_bytes};

    /* Once the main thread has ended, /proc/self describes only its remains. */
    pid_t thread = gca_process_read(0, &self) == -ENODATA ? gettid() : 0;

    if (thread)
        gca_process_read(thread, &self);
    follow_cgroup(survey, thread);

    struct walk walk = {
        .survey = survey,
        .tenants.heap_bytes =
            gca_resident_part(held_bytes, self.resident_bytes, self.swapped_bytes),
        .tenants.process_bytes = self.resident_bytes,
        .tenants.live_bytes = floor_bytes,
        .finding = {.share_bytes = UNLIMITED,
                    .swap_bytes = UNLIMITED,
                    .available_bytes = UNLIMITED,
                    .look_again_ns = SECOND,
                    .limit_bytes = UNLIMITED,
                    .outside_bytes = minus(
                        OUTSIDE_OFFSET + self.resident_bytes + self.swapped_bytes, held_bytes)},
        .now_ns = now_ns,
    };
    int error = gca_levels_visit("", survey->located ? &survey->cgroup : NULL, visit, &walk);
    if ((gca_is_shortage(error) || walk.incomplete) && survey->last.share_bytes)
        return extrapolate(survey, sizes);
    if (error)
        visit_host_blindly(&walk);
    walk.finding.hidden = error || !survey->located ||
                          gca_cgroup_may_hide_limits(&survey->cgroup, walk.in_limited_cgroup);
    survey->level_count = walk.gauges_used;
    obey_rlimit(&walk.finding, RLIMIT_AS, self.address_bytes, sizes->capacity_bytes);
    obey_rlimit(&walk.finding, RLIMIT_DATA, self.data_bytes, sizes->capacity_bytes);
    survey->last_heap_bytes = sizes->heap_bytes;
    return survey->last = walk.finding;
}

uint64_t gca_survey_glance(const struct gca_survey *survey)
{
    char directory[GCA_CGROUP_PATH_MAX];

    if (!survey->lowest_key)
        return 0;
    *(char *)mempcpy(directory, survey->cgroup.directory, survey->lowest_key) = '\0';
    return gca_cgroup_usage(directory, survey->cgroup.version);
}
