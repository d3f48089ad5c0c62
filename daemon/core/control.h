/* gcadvisorctl's requests and the daemon's replies. protocol/messages.h gives the layout rules. */
#pragma once

#include "protocol/messages.h"

#define CONTROL_TEXT_MAX 160
#define CONTROL_PATH_MAX 256
#define CONTROL_UNIT_MAX 128
#define CONTROL_KUBELET_TEXT_MAX 384
/* The size of their slot in the page. Statistics can grow to this without moving what follows. */
#define CONTROL_STATISTICS_MAX 512

struct control_request {
    struct gca_header header;
    uint64_t heap_id; /* for COLLECT and RELEASE */
    uint64_t after;   /* for LOG: only entries with a higher sequence number */
};

/* Each text after `version` is "active", or says why that source of information is not. */
struct control_daemon {
    struct gca_header header;
    uint64_t pid; /* 0 in a reply to a container, as is `passes` */
    uint64_t uptime_ns;
    uint64_t passes;
    uint64_t refusals;
    uint64_t sees_all; /* not 0: the reply holds every user's heaps */
    char version[32];
    char bpf[CONTROL_TEXT_MAX];
    char io_uring[CONTROL_TEXT_MAX];
    char psi[CONTROL_TEXT_MAX];
    char cgroup_events[CONTROL_TEXT_MAX];
    char cgroup_limits[CONTROL_TEXT_MAX];
    /* Empty without a kubelet, and for a container. The first gives a size and its source. */
    char eviction_threshold[CONTROL_KUBELET_TEXT_MAX];
    char pods[CONTROL_KUBELET_TEXT_MAX];
    uint64_t oom_kills; /* since the daemon started, of those that the viewer may learn of */
};

/* One limit: the host's, or a cgroup's. */
struct control_level {
    struct gca_header header;
    uint64_t limit_bytes;
    uint64_t available_bytes;
    uint64_t capacity_bytes;
    uint64_t swap_bytes;
    uint64_t heaps;
    uint64_t tight;
    uint64_t stall_hundredths;   /* UNLIMITED without PSI */
    char path[CONTROL_PATH_MAX]; /* empty for the host */
    uint64_t surplus_bytes, pool_bytes;
};

/* These numbers are part of the protocol. */
enum pod_qos {
    POD_QOS_NONE,
    POD_QOS_BEST_EFFORT,
    POD_QOS_BURSTABLE,
    POD_QOS_GUARANTEED
};

#define POD_UID_MAX 64         /* with the NUL; a UUID has 36 bytes, and a static pod's hash 32 */
#define CONTAINER_ID_LENGTH 64 /* hexadecimal digits, in every runtime */

/* The Kubernetes pod and container of a process. A text is empty if it is not known. */
struct control_pod {
    uint64_t qos;            /* enum pod_qos; POD_QOS_NONE outside a pod */
    char namespace_name[64]; /* Kubernetes allows 63 bytes, or 253 for a pod's name */
    char name[256];
    char container[64];
    uint64_t request_bytes; /* the container's; UNLIMITED if it is not known */
    char uid[POD_UID_MAX];
    char container_id[CONTAINER_ID_LENGTH + 8]; /* a size that needs no padding */
};

struct control_heap {
    struct gca_header header;
    uint64_t id;
    uint32_t pid;
    uint32_t uid;
    uint64_t resident_bytes; /* of the process, from the kernel */
    uint64_t minor_faults;
    uint64_t major_faults;
    uint64_t reclaims;
    uint64_t counted_by_bpf;
    char name[GCA_NAME_MAX];
    char collector[GCA_COLLECTOR_MAX];
    char unit[CONTROL_UNIT_MAX];
    char cgroup[CONTROL_PATH_MAX];
    struct gca_decision last_decision; /* times in replies are CLOCK_REALTIME */
    union {
        struct gca_statistics statistics;
        char statistics_room[CONTROL_STATISTICS_MAX];
    };
    char collector_reason[GCA_COLLECTOR_REASON_MAX];
    struct control_pod pod;
    uint64_t limits_hidden; /* not 0: it may be under a limit that the daemon cannot see */
};

/* What a command or a workload has used, and the limits that follow; see core/demand.h. */
struct control_recommendation {
    uint64_t least_limit_bytes, fast_limit_bytes;
    uint64_t fast_hundredths; /* the expected share of time in collection under the fast limit */
    uint64_t peak_live_bytes;
    uint64_t live_estimated; /* not 0: collections of the whole heap have not confirmed that peak */
    uint64_t peak_resident_bytes;
    uint64_t peak_other_bytes;                          /* outside the heaps */
    uint64_t heaps, uncollected_heaps, unsteered_heaps; /* those that have ended included */
    uint64_t collections, pause_ns;
    uint64_t elapsed_ns;   /* the time that pause_ns covers */
    uint64_t measuring_ns; /* the part of both that only served to measure live data */
    /* The least limit, if what no collection has examined is as short-lived as what came before. */
    uint64_t likely_limit_bytes;
};

/* The processes of one service, container or cgroup. The reply to RECOMMEND has one for each. */
struct control_workload {
    struct gca_header header;
    char name[GCA_NAME_MAX]; /* of its largest heap */
    char unit[CONTROL_UNIT_MAX];
    char cgroup[CONTROL_PATH_MAX];
    struct control_pod pod;
    uint64_t limit_bytes; /* its own, or UNLIMITED */
    uint64_t watched_ns;
    uint64_t running_heaps;
    struct control_recommendation recommendation;
};

/* One entry of the decision log. */
struct control_entry {
    struct gca_header header;
    uint64_t sequence;
    uint64_t heap_id;
    uint32_t pid;
    uint32_t uid;
    struct gca_policy policy;
    char name[GCA_NAME_MAX];
    struct gca_decision decision;
    char unit[CONTROL_UNIT_MAX];
};

/* A decision as the daemon sends it. An entry cannot grow, since other records start with one. */
struct control_decision {
    struct control_entry entry;
    uint64_t limit_bytes; /* the lowest over the heap; 0 if that was not yet known */
};

/* How the resident memory of processes with heaps was divided. */
struct control_holding {
    uint64_t heaps;
    uint64_t live_bytes;    /* as the last collections found */
    uint64_t garbage_bytes; /* the rest of the heaps: newer objects, and free space */
    uint64_t outside_bytes;
};

/*
 * The log's record of an OOM kill. The entry describes the victim, and has no heap's id if that was
 * a neighbour. Of its decision, only the time is set. A size that is unknown is UNLIMITED.
 */
struct control_kill {
    struct control_entry entry;
    uint64_t by_bpf;
    uint64_t at_host; /* not 0: the limit is the host's RAM */
    uint64_t limit_bytes;
    uint64_t victim_bytes;
    uint64_t neighbour_bytes;           /* all else that was in use under the limit */
    struct control_holding all, victim; /* the first includes the second */
    char cgroup[CONTROL_PATH_MAX];      /* that sets the limit; empty if it is hidden */
};

/* The log's record of why a heap has its collector. Of the entry's decision, only the time is set.
 */
struct control_choice {
    struct control_entry entry;
    char collector[GCA_COLLECTOR_MAX];
    char reason[GCA_COLLECTOR_REASON_MAX];
};
