/* gcadvisord: arguments, signals, and its duties to systemd. */
#include "core/log.h"
#include "core/options.h"
#include "model/daemon.h"
#include "model/domain.h"
#include "sensors/probe_set.h"
#include "server/listener.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

struct service {
    struct daemon daemon;
    const char *socket_path;
    const char *config_path; /* NULL for the default, which may be absent */
    struct watch signals;
    bool stopping;
};

static const char usage[] =
    "Usage: gcadvisord [--socket PATH] [--config FILE] [--check-config]\n"
    "\n"
    "Advises garbage-collected heaps how much memory they may use. Runs in the foreground.\n"
    "\n"
    "  --socket PATH    listen here (default " GCA_DEFAULT_SOCKET ")\n"
    "  --config FILE    read this file (default " GCADVISOR_CONFIG ", if it exists)\n"
    "  --check-config   check the configuration and exit\n"
    "  -h, --help       show this help\n"
    "  --version        show the version\n";

static int read_config(const char *path, struct config *config, char error[CONFIG_ERROR_MAX])
{
    int result = config_load(path ? path : GCADVISOR_CONFIG, config, error);

    if (result == -ENOENT && !path) {
        *config = CONFIG_DEFAULTS;
        return 0;
    }
    return result;
}

static void reload(struct service *service)
{
    struct config config;
    char error[CONFIG_ERROR_MAX];

    sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%" PRIu64, now() / 1000);
    if (read_config(service->config_path, &config, error) < 0) {
        log_message(LOG_ERR, "%s; keeping the old settings", error);
    } else {
        config_clear(&service->daemon.config);
        service->daemon.config = config;
        domains_reconfigure(&service->daemon);
        log_message(LOG_INFO, "reloaded the configuration");
    }
    sd_notify(0, "READY=1");
}

static void on_signal(struct watch *watch, uint32_t events)
{
    struct service *service = CONTAINER_OF(watch, struct service, signals);
    struct signalfd_siginfo info;

    (void)events;
    if (read(watch->fd, &info, sizeof(info)) != sizeof(info))
        return;
    if (info.ssi_signo == SIGHUP)
        reload(service);
    else
        service->stopping = true;
}

static int open_signals(void)
{
    sigset_t handled;

    signal(SIGPIPE, SIG_IGN);
    sigemptyset(&handled);
    sigaddset(&handled, SIGHUP);
    sigaddset(&handled, SIGINT);
    sigaddset(&handled, SIGTERM);
    sigprocmask(SIG_BLOCK, &handled, NULL);
    return signalfd(-1, &handled, SFD_NONBLOCK | SFD_CLOEXEC);
}

static int serve(struct service *service)
{
    struct daemon *daemon = &service->daemon;
    uint64_t watchdog_us = 0, fed_ns = 0;
    int error = 0;

    sd_watchdog_enabled(0, &watchdog_us);
    log_message(LOG_INFO, "ready; BPF probes: %s; io_uring: %s", probes_state(daemon->probes),
                loop_io_uring_state(daemon->loop));
    if (!daemon->cgroup_view.whole)
        log_message(LOG_WARNING, "cannot see the limits of every cgroup; " CGROUP_VIEW_REMEDY);
    sd_notifyf(0, "READY=1\nSTATUS=BPF probes: %s", probes_state(daemon->probes));
    while (!service->stopping && !error) {
        /* Fed early when awake anyway, so that a busy daemon never wakes just for this. */
        if (watchdog_us && now() >= fed_ns + watchdog_us * 1000 / 4) {
            sd_notify(0, "WATCHDOG=1");
            fed_ns = now();
        }
        error = daemon_turn(daemon, watchdog_us ? fed_ns + watchdog_us * 1000 / 2 : UNLIMITED);
    }
    sd_notify(0, "STOPPING=1");
    return error;
}

static int run(struct service *service)
{
    struct listener listener;

    service->signals = (struct watch){.fd = open_signals(), .events = POLLIN, .ready = on_signal};
    int error = service->signals.fd < 0 ? -errno : 0;
    int fd = listener_open(&listener, service->socket_path);

    if (fd >= 0 && !error)
        error = daemon_start(&service->daemon, fd);
    if (fd >= 0 && !error)
        error = loop_add(service->daemon.loop, &service->signals);
    if (fd >= 0 && !error)
        error = serve(service);
    if (error)
        log_message(LOG_ERR, "cannot run: %s",
                    error == -ENOENT || error == -ENODATA ? "/proc/meminfo is missing or unusable"
                                                          : strerror(-error));
    listener_remove(&listener);
    daemon_stop(&service->daemon);
    return fd < 0 || error ? EXIT_FAILURE : EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    static struct service service = {.socket_path = GCA_DEFAULT_SOCKET};
    bool check = false;
    char error[CONFIG_ERROR_MAX];
    const struct flag flags[] = {
        {"socket", "PATH", .text = &service.socket_path},
        {"config", "FILE", .text = &service.config_path},
        {"check-config", .set = &check},
        {0},
    };

    log_open();
    int first = options_parse("gcadvisord", usage, flags, argc, argv, false);
    /* `--check-config FILE` is what people type. */
    if (check && first < argc && !service.config_path)
        service.config_path = argv[first++];
    if (first < argc)
        options_fail("gcadvisord", "unexpected argument '%s'; see gcadvisord --help", argv[first]);

    if (read_config(service.config_path, &service.daemon.config, error) < 0) {
        /* As a service, failing would only have each client start it again. */
        bool fatal = check || service.config_path;

        log_message(LOG_ERR, "%s%s", error, fatal ? "" : "; starting with the defaults");
        if (fatal)
            return EXIT_FAILURE;
        service.daemon.config = CONFIG_DEFAULTS;
    }
    if (!check)
        return run(&service);
    const char *path = service.config_path ? service.config_path : GCADVISOR_CONFIG;
    printf("%s: %s\n", path, access(path, F_OK) == 0 ? "valid" : "absent; the defaults apply");
    config_clear(&service.daemon.config);
    return EXIT_SUCCESS;
}
