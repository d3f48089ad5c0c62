/* The inotify watches and PSI triggers of the domains. */
#include "sensors/domain_watch.h"

#include "system/psi.h"

#include <errno.h>
#include <limits.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

/* Each trigger costs a descriptor and a kernel thread. */
#define TRIGGERS_MAX 256

struct domain_watch {
    struct domain_watcher *watcher;
    struct domain *domain;
    int inotify_id;       /* -1 without an inotify watch */
    struct watch trigger; /* its handler is NULL until a trigger has been tried */
};

static int by_inotify_id(const void *a, const void *b)
{
    int first = ((const struct domain_watch *)a)->inotify_id;
    int second = ((const struct domain_watch *)b)->inotify_id;

    return (first > second) - (first < second);
}

static void raise_alarm(const struct domain_watch *watch)
{
    watch->domain->due_ns = 0;
    watch->watcher->tree->alarmed = true;
}

/* inotify reports a write to a limit's file, and also a new count in memory.events. */
static void on_inotify(struct watch *inotify, uint32_t events)
{
    struct domain_watcher *watcher = CONTAINER_OF(inotify, struct domain_watcher, inotify);
    _Alignas(struct inotify_event) char buffer[4096];
    ssize_t length = read(inotify->fd, buffer, sizeof(buffer));

    (void)events;
    for (ssize_t at = 0; at < length;) {
        const struct inotify_event *event = (const void *)(buffer + at);
        struct domain_watch **found = tfind(&(struct domain_watch){.inotify_id = event->wd},
                                            &watcher->by_inotify_id, by_inotify_id);

        if (found && event->len && strncmp(event->name, "memory.", strlen("memory.")) == 0)
            raise_alarm(*found);
        at += (ssize_t)(sizeof(*event) + event->len);
    }
}

static void close_trigger(struct domain_watch *watch)
{
    watch->watcher->trigger_count -= watch->trigger.fd >= 0;
    loop_close(watch->watcher->loop, &watch->trigger);
}

static void on_trigger(struct watch *trigger, uint32_t events)
{
    struct domain_watch *watch = CONTAINER_OF(trigger, struct domain_watch, trigger);

    raise_alarm(watch);
    /* The trigger of a cgroup that was removed reports an error for ever. */
    if (events & POLLERR)
        close_trigger(watch);
}

void domain_watcher_start(struct domain_watcher *watcher, struct loop *loop,
                          struct domain_tree *tree)
{
    *watcher = (struct domain_watcher){.loop = loop, .tree = tree, .inotify_state = "active"};
    watcher->inotify = (struct watch){
        .fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC), .events = POLLIN, .ready = on_inotify};
    int error = watcher->inotify.fd < 0 ? -errno : loop_add(loop, &watcher->inotify);

    if (error) {
        loop_close(loop, &watcher->inotify);
        snprintf(watcher->inotify_state, CONTROL_TEXT_MAX, "no inotify (%s); polling",
                 strerror(-error));
    }
}

void domain_watcher_stop(struct domain_watcher *watcher)
{
    loop_close(watcher->loop, &watcher->inotify);
}

static void add_inotify_watch(struct domain_watch *watch)
{
    struct domain_watcher *watcher = watch->watcher;

    watch->inotify_id = inotify_add_watch(watcher->inotify.fd, watch->domain->directory,
                                          IN_MODIFY | IN_MASK_CREATE);
    if (watch->inotify_id >= 0 && !tsearch(watch, &watcher->by_inotify_id, by_inotify_id)) {
        inotify_rm_watch(watcher->inotify.fd, watch->inotify_id);
        watch->inotify_id = -1;
    }
}

int domain_watch_start(struct domain_watcher *watcher, struct domain *domain)
{
    struct domain_watch *watch = malloc(sizeof(*watch));

    if (!watch)
        return -ENOMEM;
    *watch = (struct domain_watch){watcher, domain, .inotify_id = -1, .trigger.fd = -1};
    domain->watch = watch;
    if (!domain->directory)
        domain_watch_add_trigger(domain);
    else if (watcher->inotify.fd >= 0)
        add_inotify_watch(watch);
    return 0;
}

void domain_watch_stop(struct domain *domain)
{
    struct domain_watch *watch = domain->watch;

    if (watch->inotify_id >= 0) {
        tdelete(watch, &watch->watcher->by_inotify_id, by_inotify_id);
        inotify_rm_watch(watch->watcher->inotify.fd, watch->inotify_id);
    }
    close_trigger(watch);
    free(watch);
    domain->watch = NULL;
}

void domain_watch_add_trigger(struct domain *domain)
{
    struct domain_watch *watch = domain->watch;
    struct domain_watcher *watcher = watch->watcher;

    if (watch->trigger.ready || domain->version == 1 || watcher->trigger_count == TRIGGERS_MAX)
        return;
    char path[GCA_CGROUP_PATH_MAX + NAME_MAX] = "/proc/pressure/memory";
    if (domain->directory)
        snprintf(path, sizeof(path), "%s/memory.pressure", domain->directory);
    int fd = gca_psi_trigger(path);
    watch->trigger = (struct watch){.fd = fd < 0 ? -1 : fd, .events = POLLPRI, .ready = on_trigger};
    int error = fd < 0 ? fd : loop_add(watcher->loop, &watch->trigger);

    if (error)
        loop_close(watcher->loop, &watch->trigger);
    else
        watcher->trigger_count++;

    /* The state that `status` shows is that of the host's trigger. */
    if (domain->directory)
        return;
    if (error)
        snprintf(watcher->psi_state, CONTROL_TEXT_MAX,
                 "no trigger (%s); polling when memory is low", strerror(-error));
    else
        snprintf(watcher->psi_state, CONTROL_TEXT_MAX, "active");
}

bool domain_watch_sees_limit(const struct domain *domain)
{
    return domain->watch->inotify_id >= 0;
}
