/* Each sensor only marks something as due and asks for a pass, which then reads the real figures.
 */
#include "sensors/sensors.h"

#include "model/domain.h"
#include "model/registry.h"
#include "sensors/probe_set.h"

#include <errno.h>
#include <search.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

/* Each trigger costs a descriptor and a kernel thread. */
#define TRIGGERS_MAX 256

static int by_notifier(const void *a, const void *b)
{
    return THREE_WAY(((const struct domain *)a)->notifier, ((const struct domain *)b)->notifier);
}

static void expire(struct domain *domain)
{
    domain->due_ns = 0;
    domain->daemon->alarmed = true;
}

/* A write to a limit shows as a change of its file, and so does a new count in memory.events. */
static void on_inotify(struct watch *watch, uint32_t events)
{
    struct daemon *daemon = CONTAINER_OF(watch, struct daemon, inotify);
    _Alignas(struct inotify_event) char buffer[4096];
    ssize_t length = read(watch->fd, buffer, sizeof(buffer));

    (void)events;
    for (ssize_t at = 0; at < length;) {
        const struct inotify_event *event = (const void *)(buffer + at);
        struct domain **found = tfind(&(struct domain){.notifier = event->wd},
                                      &daemon->domain_by_notifier, by_notifier);

        if (found && event->len && strncmp(event->name, "memory.", strlen("memory.")) == 0)
            expire(*found);
        at += (ssize_t)(sizeof(*event) + event->len);
    }
}

static void on_trigger(struct watch *watch, uint32_t events)
{
    struct domain *domain = CONTAINER_OF(watch, struct domain, trigger);

    expire(domain);
    if (events & POLLERR) {
        loop_close(domain->daemon->loop, watch);
        domain->daemon->trigger_count--;
    }
}

static void on_probe_alarm(void *context, pid_t pid)
{
    struct daemon *daemon = context;
    struct process *process = pid ? process_find(daemon, pid) : NULL;

    if (process)
        process_expire(process);
    else
        domains_expire_limits(daemon);
    daemon->alarmed = true;
}

int sensors_start(struct daemon *daemon)
{
    daemon->inotify = (struct watch){
        .fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC), .events = POLLIN, .ready = on_inotify};
    int error = daemon->inotify.fd < 0 ? -errno : loop_add(daemon->loop, &daemon->inotify);

    if (error) {
        loop_close(daemon->loop, &daemon->inotify);
        snprintf(daemon->events_state, CONTROL_TEXT_MAX, "no inotify (%s); polling",
                 strerror(-error));
    } else {
        snprintf(daemon->events_state, CONTROL_TEXT_MAX, "active");
    }
    return probes_new(daemon->loop, PROBES_BEST_HOOK, on_probe_alarm, daemon, &daemon->probes);
}

void sensors_stop(struct daemon *daemon)
{
    probes_free(daemon->probes);
    loop_close(daemon->loop, &daemon->inotify);
}

void sensors_watch(struct domain *domain)
{
    struct daemon *daemon = domain->daemon;

    if (!domain->directory) {
        sensors_set_trigger(domain);
        return;
    }
    if (daemon->inotify.fd < 0)
        return;
    domain->notifier =
        inotify_add_watch(daemon->inotify.fd, domain->directory, IN_MODIFY | IN_MASK_CREATE);
    if (domain->notifier >= 0 && !tsearch(domain, &daemon->domain_by_notifier, by_notifier)) {
        inotify_rm_watch(daemon->inotify.fd, domain->notifier);
        domain->notifier = -1;
    }
}

void sensors_unwatch(struct domain *domain)
{
    struct daemon *daemon = domain->daemon;

    if (domain->notifier >= 0) {
        tdelete(domain, &daemon->domain_by_notifier, by_notifier);
        inotify_rm_watch(daemon->inotify.fd, domain->notifier);
    }
    daemon->trigger_count -= domain->trigger.fd >= 0;
    loop_close(daemon->loop, &domain->trigger);
}

void sensors_set_trigger(struct domain *domain)
{
    struct daemon *daemon = domain->daemon;
    char path[GCA_CGROUP_PATH_MAX + 32] = "/proc/pressure/memory";

    if (domain->trigger.ready || domain->version == 1 || daemon->trigger_count == TRIGGERS_MAX)
        return;
    if (domain->directory)
        snprintf(path, sizeof(path), "%s/memory.pressure", domain->directory);
    int fd = gca_psi_trigger(path);
    domain->trigger =
        (struct watch){.fd = fd < 0 ? -1 : fd, .events = POLLPRI, .ready = on_trigger};
    int error = fd < 0 ? fd : loop_add(daemon->loop, &domain->trigger);

    if (error)
        loop_close(daemon->loop, &domain->trigger);
    else
        daemon->trigger_count++;
    if (domain->directory)
        return;
    if (error)
        snprintf(daemon->psi_state, CONTROL_TEXT_MAX, "no trigger (%s); polling when memory is low",
                 strerror(-error));
    else
        snprintf(daemon->psi_state, CONTROL_TEXT_MAX, "active");
}
