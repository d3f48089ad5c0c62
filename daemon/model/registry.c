/* Ties heaps to processes by their peer credentials, and drops them when the process ends. */
#include "model/registry.h"

#include "core/log.h"
#include "model/domain.h"
#include "model/user.h"
#include "sensors/probe_set.h"
#include "server/heap_page.h"
#include "server/server.h"

#include "system/cgroup.h"
#include "system/text.h"

#include <dirent.h>
#include <errno.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef SO_PEERPIDFD
#define SO_PEERPIDFD 77 /* Linux 6.5 */
#endif

#define PAGING_LASTS_NS (5 * SECOND)

#define VERIFY_TIGHT_NS (50 * MILLISECOND)
#define VERIFY_UNBACKED_NS (5 * SECOND)
#define VERIFY_ANYWAY_NS (30 * SECOND)

#define PAGING_FAULTS 32

static int by_pid(const void *a, const void *b)
{
    return THREE_WAY(((const struct process *)a)->pid, ((const struct process *)b)->pid);
}

struct process *process_find(struct daemon *daemon, pid_t pid)
{
    struct process **found = tfind(&(struct process){.pid = pid}, &daemon->process_by_pid, by_pid);

    return found ? *found : NULL;
}

void process_expire(struct process *process)
{
    process->verified_ns = 0;
    for (struct domain *domain = process->domain; domain; domain = domain->parent)
        if (domain_is_limited(domain))
            domain->due_ns = 0;
    process->daemon->pass_wanted = true;
}

/* Once the main thread has ended, /proc/PID describes only its remains. Returns the one read. */
static pid_t read_charge(struct process *process)
{
    pid_t thread = process->pid;
    char path[32];

    if (gca_process_read(thread, &process->basis.charged) != -ENODATA)
        return thread;
    snprintf(path, sizeof(path), "/proc/%d/task", (int)process->pid);
    DIR *tasks = opendir(path);
    for (struct dirent *task; tasks && thread == process->pid && (task = readdir(tasks));)
        if (task->d_name[0] != '.')
            thread = (pid_t)strtol(task->d_name, NULL, 10);
    if (tasks)
        closedir(tasks);
    if (gca_process_read(thread, &process->basis.charged) == -ENODATA)
        process->basis.charged = (struct gca_process){0};
    return thread;
}

static void locate(struct process *process, pid_t thread)
{
    struct gca_membership membership;
    struct gca_cgroup cgroup;

    process->may_have_moved = false;
    int error = gca_membership_read("", thread, &membership);
    /* A kernel without memory cgroups has no limits to hide. */
    if (error == -ENOENT && !process->cgroup)
        process->visibility = CGROUP_SEEN;
    if (error == -ENAMETOOLONG)
        process->visibility = CGROUP_UNSEEN;
    if (error)
        return;
    bool resolved = cgroup_view_resolve(&process->daemon->cgroup_view, &membership, &cgroup);
    if (process->cgroup && strcmp(process->cgroup, membership.path) == 0 &&
        process->visibility != CGROUP_UNSEEN)
        return;
    process->visibility = CGROUP_UNSEEN;
    error = resolved ? 0 : gca_cgroup_locate("", &membership, &cgroup);
    if (!error && !cgroup_is_readable(&cgroup))
        error = -ENOENT;
    if (error && error != -ENOENT)
        return;
    char *path = strdup(membership.path);
    struct domain *domain = path ? domain_hold(process->daemon, error ? NULL : &cgroup) : NULL;
    if (!domain) {
        free(path);
        return;
    }
    free(process->cgroup);
    process->cgroup = path;
    memset(process->unit, 0, sizeof(process->unit));
    gca_unit_of(path, process->unit, sizeof(process->unit));
    /* The tree of domains has a greatest depth, and may end above the cgroup. */
    if (!error && strcmp(domain->directory, cgroup.directory) == 0)
        process->visibility =
            cgroup_mount_is_partial(&cgroup) ? CGROUP_ANCESTORS_UNSEEN : CGROUP_SEEN;
    if (domain == process->domain) {
        domain_release(domain);
        return;
    }
    process_expire(process);
    domain_release(process->domain);
    process->domain = domain;
    process_expire(process);
}

/* Reads the files, since a new domain has no figures until the next pass. */
static bool shows_a_limit(const struct domain *domain)
{
    for (; domain->parent; domain = domain->parent) {
        struct gca_cgroup_query query = {.directory = domain->directory,
                                         .version = domain->version,
                                         .top = !domain->parent->parent};
        struct gca_level level;

        gca_cgroup_read(&query, &level);
        if (level.limit_bytes != UNLIMITED)
            return true;
    }
    return false;
}

/*
 * v1 tells of the limits of ancestors that a mount leaves out, and v2 does not. There, a limit that
 * can be seen is taken to be the container's, and so the one that binds.
 */
static bool are_limits_hidden(const struct process *process)
{
    if (process->visibility == CGROUP_ANCESTORS_UNSEEN)
        return process->domain->version == 2 && !shows_a_limit(process->domain);
    return process->visibility == CGROUP_UNSEEN;
}

static void follow_cgroup(struct process *process, pid_t thread)
{
    bool was_hidden = process->limits_hidden;
    char path[CONTROL_PATH_MAX];

    locate(process, thread);
    process->limits_hidden = are_limits_hidden(process);
    if (!process->limits_hidden || was_hidden)
        return;
    gca_text_clean(path, sizeof(path), process->cgroup ? process->cgroup : "(unknown)",
                   GCA_CGROUP_PATH_MAX);
    log_limited(LOG_WARNING, "cannot see the memory limits of process %d, in cgroup %s",
                (int)process->pid, path);
}

/* The socket alone would not do: a forked child keeps it open after its parent has died. */
static void on_exit_ready(struct watch *watch, uint32_t events)
{
    struct process *process = CONTAINER_OF(watch, struct process, exit);

    (void)events;
    for (struct heap *heap = LIST_FIRST(&process->heaps), *next; heap; heap = next) {
        next = LIST_NEXT(heap, link);
        connection_close(heap->connection);
    }
}

static bool has_exited(int pidfd)
{
    return pidfd >= 0 && poll(&(struct pollfd){pidfd, POLLIN, 0}, 1, 0) > 0;
}

/*
 * The pid is from the moment of connecting, and may have been reused since. Linux 6.5 can name the
 * very process; before that, a reused pid is at least never another user's. Returns a pidfd, -1
 * where those are blocked, or sets *error.
 */
static int identify(const struct connection *connection, int *error)
{
    socklen_t size = sizeof(int);
    uid_t owner;
    int pidfd;

    if (getsockopt(connection->watch.fd, SOL_SOCKET, SO_PEERPIDFD, &pidfd, &size) < 0) {
        pidfd = errno == ENOPROTOOPT ? (int)syscall(SYS_pidfd_open, connection->pid, 0) : -1;
        if (pidfd < 0 && errno != ENOSYS && errno != EPERM) {
            *error = errno == EINVAL ? -ESRCH : -errno;
            return -1;
        }
    }
    *error = connection->pid ? gca_process_owner(connection->pid, &owner) : -ESRCH;
    if (*error == -ENOENT || has_exited(pidfd) ||
        (!*error && owner != connection->user->uid && connection->user->uid != 0))
        *error = -ESRCH;
    if (*error && pidfd >= 0)
        close(pidfd);
    return *error ? -1 : pidfd;
}

static void process_free(struct process *process)
{
    struct daemon *daemon = process->daemon;

    if (process->probed)
        probes_forget(daemon->probes, process->pid);
    loop_close(daemon->loop, &process->exit);
    tdelete(process, &daemon->process_by_pid, by_pid);
    TAILQ_REMOVE(&daemon->processes, process, link);
    domain_release(process->domain);
    free(process->cgroup);
    daemon->process_count--;
    free(process);
}

static int process_of(struct daemon *daemon, const struct connection *connection,
                      struct process **result)
{
    int error, pidfd = identify(connection, &error);

    if (error)
        return error;
    struct process *process = process_find(daemon, connection->pid);
    if (process && has_exited(process->exit.fd)) {
        on_exit_ready(&process->exit, POLLIN);
        process = NULL;
    }
    struct watch exit = {.fd = pidfd, .events = POLLIN, .ready = on_exit_ready};
    if (process || !(process = calloc(1, sizeof(*process)))) {
        loop_close(daemon->loop, &exit);
        *result = process;
        return process ? 0 : -ENOMEM;
    }

    *process = (struct process){.daemon = daemon, .pid = connection->pid, .exit = exit};
    process->domain = domain_hold(daemon, NULL);
    TAILQ_INSERT_TAIL(&daemon->processes, process, link);
    daemon->process_count++;
    error = tsearch(process, &daemon->process_by_pid, by_pid) ? 0 : -ENOMEM;
    if (!error && pidfd >= 0)
        error = loop_add(daemon->loop, &process->exit);
    if (error) {
        process_free(process);
        return error;
    }
    follow_cgroup(process, read_charge(process));
    process_read_faults(process);
    process->judged_major_faults = process->faults.major;
    process->probed = probes_follow(daemon->probes, process->pid, &process->faults);
    process->counted_by_bpf = process->probed && probes_count_faults(daemon->probes);
    *result = process;
    return 0;
}

int heap_new(struct daemon *daemon, struct connection *connection,
             const struct gca_registration *registration, struct heap **result)
{
    struct heap *heap = calloc(1, sizeof(*heap));

    if (!heap)
        return -ENOMEM;
    int page_fd = heap_page_create(heap);
    int error = page_fd < 0 ? page_fd : process_of(daemon, connection, &heap->process);
    if (error) {
        if (page_fd >= 0) {
            heap_page_destroy(heap);
            close(page_fd);
        }
        free(heap);
        return error;
    }
    heap->connection = connection;
    heap->user = connection->user;
    heap->id = ++daemon->last_heap_id;
    heap->heard_ns = now();
    gca_text_clean(heap->name, sizeof(heap->name), registration->name, sizeof(registration->name));
    gca_text_clean(heap->collector, sizeof(heap->collector), registration->collector,
                   sizeof(registration->collector));
    LIST_INSERT_HEAD(&heap->process->heaps, heap, link);
    heap->user->heaps++;
    daemon->heap_count++;
    process_expire(heap->process);
    *result = heap;
    return page_fd;
}

void heap_free(struct heap *heap)
{
    struct process *process = heap->process;

    /* The last decisions of a killed process are the ones that explain it. */
    heap_page_read(heap, now());
    heap_page_destroy(heap);
    LIST_REMOVE(heap, link);
    heap->user->heaps--;
    process->daemon->heap_count--;
    free(heap);
    process_expire(process);
    if (LIST_EMPTY(&process->heaps))
        process_free(process);
}

void process_read_faults(struct process *process)
{
    if (process->probed)
        probes_read(process->daemon->probes, process->pid, &process->faults, &process->reclaims);
    if (!process->counted_by_bpf)
        gca_faults_read(process->pid, &process->faults);
}

/* Only the nearest limit hears of it: one process must not be able to squeeze the whole host. */
static void judge_paging(struct process *process, uint64_t now_ns)
{
    struct domain *domain = process->domain;

    process_read_faults(process);
    if (minus(process->faults.major, process->judged_major_faults) < PAGING_FAULTS)
        return;
    process->judged_major_faults = process->faults.major;
    process->paging_until_ns = now_ns + PAGING_LASTS_NS;
    while (domain->parent && !domain_is_limited(domain))
        domain = domain->parent;
    domain->paging = true;
}

static bool verification_due(const struct process *process, uint64_t age_ns)
{
    const struct claim_basis *basis = &process->basis;
    uint64_t claimed = basis->claimed_bytes, before = process->verified_claimed_bytes;

    if (process->domain->inherited.tight && age_ns >= VERIFY_TIGHT_NS)
        return true;
    if (claimed > basis->charged.resident_bytes && age_ns >= VERIFY_UNBACKED_NS)
        return true;
    return age_ns >= VERIFY_ANYWAY_NS || most(claimed, before) - least(claimed, before) > MIB;
}

void process_refresh(struct process *process, uint64_t now_ns)
{
    uint64_t age_ns = process->verified_ns ? now_ns - process->verified_ns : UNLIMITED;
    struct heap *heap;

    process->basis.claimed_bytes = 0;
    process->basis.heaps = 0;
    LIST_FOREACH(heap, &process->heaps, link) {
        heap_page_read(heap, now_ns);
        process->basis.claimed_bytes += claim_size(&heap->statistics);
        process->basis.heaps++;
    }
    if (!process->may_have_moved && !verification_due(process, age_ns))
        return;
    pid_t thread = read_charge(process);
    if (process->may_have_moved || age_ns >= SECOND)
        follow_cgroup(process, thread);
    judge_paging(process, now_ns);
    process->verified_ns = now_ns;
    process->verified_claimed_bytes = process->basis.claimed_bytes;
}
