/* Starts and stops the daemon's parts, in the order that they depend on each other. */
#include "model/daemon.h"

#include "balance/pass.h"
#include "model/domain.h"
#include "model/user.h"
#include "sensors/sensors.h"
#include "server/server.h"

#include <unistd.h>

int daemon_start(struct daemon *daemon, int listener)
{
    daemon->start_ns = now();
    daemon->inotify.fd = -1;
    TAILQ_INIT(&daemon->processes);
    cgroup_view_start(&daemon->cgroup_view);
    int error = loop_new(&daemon->loop);

    if (error) {
        close(listener);
        return error;
    }
    if ((error = server_start(daemon, listener)) || (error = sensors_start(daemon)))
        return error;
    return domains_start(daemon);
}

void daemon_stop(struct daemon *daemon)
{
    if (daemon->loop) {
        server_stop(daemon);
        domain_release(daemon->host);
        sensors_stop(daemon);
    }
    users_free(daemon);
    pass_free(daemon);
    config_clear(&daemon->config);
    loop_free(daemon->loop);
}

int daemon_turn(struct daemon *daemon, uint64_t until_ns)
{
    until_ns = least(until_ns, least(pass_deadline(daemon), daemon->server_due_ns));
    int error = loop_wait(daemon->loop, until_ns == UNLIMITED ? UNLIMITED : minus(until_ns, now()));
    uint64_t now_ns = now();

    if (now_ns >= daemon->server_due_ns)
        server_expire(daemon, now_ns);
    if (now_ns >= pass_deadline(daemon))
        pass_run(daemon);
    return error;
}
