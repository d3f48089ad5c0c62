/* Identifies the peer's process by its credentials, and drops its heaps when it exits. */
#include "server/registration.h"

#include "core/clock.h"
#include "server/heap_page.h"
#include "system/cgroup_path.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef SO_PEERPIDFD
#define SO_PEERPIDFD 77 /* Linux 6.5 */
#endif

/* The end of a connection is not enough: a forked child keeps the socket open after its parent has
 * exited. So each process is watched through a pidfd. */
struct exit_watch {
    struct watch pidfd; /* its descriptor is -1 where pidfds are blocked */
    struct process *process;
};

/* Closing the last connection frees the process. */
static void close_connections(struct process *process)
{
    for (struct heap *heap = LIST_FIRST(&process->heaps), *next; heap; heap = next) {
        next = LIST_NEXT(heap, link);
        connection_close(heap->connection);
    }
}

static void on_process_exit(struct watch *pidfd, uint32_t events)
{
    (void)events;
    close_connections(CONTAINER_OF(pidfd, struct exit_watch, pidfd)->process);
}

static void exit_watch_free(struct loop *loop, struct exit_watch *watch)
{
    loop_close(loop, &watch->pidfd);
    free(watch);
}

/* Takes over `pidfd`, also on failure. */
static int exit_watch_new(struct loop *loop, int pidfd, struct exit_watch **result)
{
    struct watch unadded = {.fd = pidfd, .events = POLLIN, .ready = on_process_exit};
    struct exit_watch *watch = malloc(sizeof(*watch));

    if (!watch) {
        loop_close(loop, &unadded);
        return -ENOMEM;
    }
    *watch = (struct exit_watch){.pidfd = unadded};
    int error = pidfd >= 0 ? loop_add(loop, &watch->pidfd) : 0;
    if (error)
        exit_watch_free(loop, watch);
    else
        *result = watch;
    return error;
}

static bool has_exited(int pidfd)
{
    return pidfd >= 0 && poll(&(struct pollfd){pidfd, POLLIN, 0}, 1, 0) > 0;
}

/*
 * Confirms that the process that connected still runs, and sets *result to its pidfd, or to -1
 * where pidfds are blocked. The peer's pid dates from the moment of connecting, and may have been
 * reused since. From Linux 6.5 the socket gives a pidfd of the very process. Before that, the check
 * of the owner at least ensures that a reused pid is not another user's.
 */
static int identify_peer(const struct connection *connection, int *result)
{
    socklen_t size = sizeof(int);
    uid_t owner;
    int pidfd;

    if (getsockopt(connection->watch.fd, SOL_SOCKET, SO_PEERPIDFD, &pidfd, &size) < 0) {
        pidfd = errno == ENOPROTOOPT ? (int)syscall(SYS_pidfd_open, connection->pid, 0) : -1;
        if (pidfd < 0 && errno != ENOSYS && errno != EPERM)
            return errno == EINVAL ? -ESRCH : -errno;
    }
    /* The pid is 0 if the peer is outside the daemon's PID namespace. */
    int error = connection->pid ? gca_process_owner(connection->pid, &owner) : -ESRCH;
    if (error == -ENOENT || has_exited(pidfd) ||
        (!error && owner != connection->user->uid && connection->user->uid != 0))
        error = -ESRCH;
    if (!error)
        *result = pidfd;
    else if (pidfd >= 0)
        close(pidfd);
    return error;
}

/* Where there are no cgroups, both paths stay empty. */
static bool share_cgroup(pid_t a, pid_t b)
{
    struct gca_membership first = {0}, second = {0};

    gca_membership_read("", a, &first);
    gca_membership_read("", b, &second);
    return strcmp(first.path, second.path) == 0;
}

/* Makes the connection stand for its peer's parent, and replaces the peer's pidfd with the
 * parent's, or closes it on failure. The parent must have the same user, and the same cgroup, since
 * that of a container's first process is outside the container. */
static int pass_to_parent(struct connection *connection, int *pidfd)
{
    pid_t parent = 0, still = 0;
    uid_t owner;
    int error = gca_process_parent(connection->pid, &parent);
    int parent_fd = error || *pidfd < 0 ? -1 : (int)syscall(SYS_pidfd_open, parent, 0);

    /* A parent that had ended would have passed its child on, so the pid was not reused. */
    if (error || (*pidfd >= 0 && parent_fd < 0) || gca_process_owner(parent, &owner) < 0 ||
        owner != connection->user->uid || !share_cgroup(connection->pid, parent) ||
        gca_process_parent(connection->pid, &still) < 0 || still != parent || has_exited(*pidfd))
        error = -ESRCH;
    if (*pidfd >= 0)
        close(*pidfd);
    if (error && parent_fd >= 0)
        close(parent_fd);
    if (error)
        return error;
    *pidfd = parent_fd;
    connection->pid = parent;
    return 0;
}

static int add_heap(struct registry *registry, struct connection *connection,
                    const struct gca_registration *registration, struct gca_page *page)
{
    struct loop *loop = connection->set->loop;
    struct exit_watch *new_watch = NULL;
    int pidfd = -1, error = identify_peer(connection, &pidfd);

    if (!error && registration->flags & GCA_REGISTER_PARENT)
        error = pass_to_parent(connection, &pidfd);
    if (error)
        return error;
    /* An earlier process with this pid may have exited before the loop could report that. */
    struct process *known = registry_find_process(registry, connection->pid);
    if (known && has_exited(known->exit_watch->pidfd.fd)) {
        close_connections(known);
        known = NULL;
    }
    if (!known)
        error = exit_watch_new(loop, pidfd, &new_watch);
    else if (pidfd >= 0)
        close(pidfd);
    if (error)
        return error;

    struct heap *heap =
        registry_add_heap(registry, connection->pid, connection->user, registration, now());
    if (!heap) {
        if (new_watch)
            exit_watch_free(loop, new_watch);
        return -ENOMEM;
    }
    if (new_watch) {
        new_watch->process = heap->process;
        heap->process->exit_watch = new_watch;
    }
    heap->page = page;
    heap->connection = connection;
    connection->heap = heap;
    return 0;
}

int registration_begin(struct model *model, struct connection *connection,
                       const struct gca_registration *registration)
{
    struct gca_page *page;
    int page_fd = heap_page_create(&page);

    if (page_fd < 0)
        return page_fd;
    int error = add_heap(&model->registry, connection, registration, page);
    if (error) {
        heap_page_destroy(page);
        close(page_fd);
    }
    return error ? error : page_fd;
}

void registration_end(struct model *model, struct connection *connection)
{
    struct heap *heap = connection->heap;
    struct process *process = heap->process;

    /* Log the last decisions: if the process was killed, they are the ones that explain why. */
    heap_page_read(model, heap, now());
    heap_page_log_choice(model, heap, clock_ns(CLOCK_REALTIME));
    heap_page_destroy(heap->page);
    if (heap == LIST_FIRST(&process->heaps) && !LIST_NEXT(heap, link))
        exit_watch_free(connection->set->loop, process->exit_watch);
    registry_remove_heap(&model->registry, heap);
    connection->heap = NULL;
}
