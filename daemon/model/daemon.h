/*
 * The daemon's state. Connections own heaps; heaps hold their process; processes hold their domain,
 * and domains their parent. Each is freed with its last holder.
 */
#pragma once

#include "core/config.h"
#include "core/control.h"
#include "core/loop.h"
#include "model/cgroup_view.h"

#include <sys/queue.h>

struct daemon {
    struct loop *loop;
    struct probes *probes;
    struct config config;
    struct cgroup_view cgroup_view;
    uint64_t start_ns;

    /* server.c */
    struct watch listener;
    LIST_HEAD(, connection) connections;
    TAILQ_HEAD(, connection) waiting; /* those with a deadline */
    size_t connection_count;
    uint64_t descriptor_max; /* for connections, processes and domains */
    uint64_t server_due_ns;  /* when a deadline or a pause next needs a look */
    uint64_t refusals;

    /* user.c */
    LIST_HEAD(, user) users;
    uint64_t entries; /* the last sequence number in the decision log */

    /* registry.c */
    TAILQ_HEAD(, process) processes;
    void *process_by_pid;
    size_t heap_count, process_count;
    uint64_t last_heap_id;

    /* domain.c; a domain comes after its parent */
    TAILQ_HEAD(domain_list, domain) domains;
    struct domain *host;
    void *domain_by_directory;
    size_t domain_count;

    /* sensors.c */
    struct watch inotify;
    void *domain_by_notifier;
    size_t trigger_count;
    char psi_state[CONTROL_TEXT_MAX];
    char events_state[CONTROL_TEXT_MAX];

    /* pass.c */
    bool pass_wanted;     /* by a client */
    bool alarmed;         /* by a sensor */
    uint64_t pass_due_ns; /* if neither happens */
    /* When the CPU time of past passes is paid off: of those for alarms, and of the rest. */
    uint64_t alarms_rested_ns, rested_ns;
    uint64_t last_pass_ns;
    uint64_t passes;
    struct balance_heap *balance_heaps;
    struct balance_level *balance_levels;
    size_t balance_heap_slots, balance_level_slots;
};

/* `daemon` is zeroed but for its configuration. Takes over the socket. Stop it even on failure. */
int daemon_start(struct daemon *daemon, int listener);
void daemon_stop(struct daemon *daemon);

/* Waits for something to do, at most until the given time, and does it. */
int daemon_turn(struct daemon *daemon, uint64_t until_ns);

static inline uint64_t now(void)
{
    return clock_ns(CLOCK_MONOTONIC);
}

/* The order of two numbers, for tsearch. */
#define THREE_WAY(a, b) (((a) > (b)) - ((a) < (b)))
