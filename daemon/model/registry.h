/* The registered heaps, and the processes that they live in. */
#pragma once

#include "balance/claim.h"
#include "model/daemon.h"

struct process {
    TAILQ_ENTRY(process) link;
    struct daemon *daemon;
    pid_t pid;
    struct watch exit; /* a pidfd */
    LIST_HEAD(, heap) heaps;
    struct domain *domain;
    char *cgroup; /* its path in the hierarchy; NULL if that is not known */
    char unit[CONTROL_UNIT_MAX];
    enum {
        CGROUP_UNSEEN,
        CGROUP_ANCESTORS_UNSEEN,
        CGROUP_SEEN
    } visibility;
    bool limits_hidden; /* it may be under a limit that no domain stands for */

    struct claim_basis basis;
    uint64_t verified_ns;            /* when the kernel's figures were read; 0: they are due */
    uint64_t verified_claimed_bytes; /* what its heaps claimed then */
    bool may_have_moved;

    bool probed;         /* the probes follow it */
    bool counted_by_bpf; /* they count its faults too, and not only reclaim */
    struct gca_faults faults;
    uint64_t reclaims;
    uint64_t judged_major_faults, paging_until_ns;
};

struct heap {
    LIST_ENTRY(heap) link;
    struct process *process;
    struct connection *connection;
    struct user *user;
    uint64_t id;
    char name[GCA_NAME_MAX];
    char collector[GCA_COLLECTOR_MAX];

    struct gca_page *page;
    bool page_touched;
    uint64_t heard_sequence; /* of the statistics; 0 until the client has written them */
    uint64_t heard_ns;
    struct gca_statistics statistics; /* untrusted, but safe to index by */
    struct gca_decision last_decision;
    struct gca_published_advice published;
    uint64_t share_bytes;       /* from the last pass */
    uint64_t paper_share_bytes; /* the paper's ladder never moves */
    uint64_t notified_share_bytes;
};

/*
 * Registers a heap of the process at the other end of a connection. Returns the descriptor of its
 * page, or -errno; -ESRCH if that process is gone or cannot be seen from here.
 */
int heap_new(struct daemon *daemon, struct connection *connection,
             const struct gca_registration *registration, struct heap **heap);
void heap_free(struct heap *heap);

struct process *process_find(struct daemon *daemon, pid_t pid);

/* Has the process and the limits over it read again in the next pass. */
void process_expire(struct process *process);

/* Checks the process against the kernel, if its claims or the clock call for that. */
void process_refresh(struct process *process, uint64_t now_ns);
void process_read_faults(struct process *process);

#define FOR_EACH_HEAP(heap, process, daemon)                                                       \
    TAILQ_FOREACH(process, &(daemon)->processes, link)                                             \
        LIST_FOREACH(heap, &(process)->heaps, link)
