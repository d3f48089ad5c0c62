/* The event loop's interface to io_uring or epoll. An armed descriptor reports one event only. */
#pragma once

#include "system/base.h"

struct poller_event {
    uint64_t token;
    uint32_t events;
};

struct poller {
    /* `again` says that the descriptor was armed before and has reported its event. */
    int (*arm)(struct poller *poller, int fd, uint32_t events, uint64_t token, bool again);
    void (*disarm)(struct poller *poller, int fd, uint64_t token);
    /* Returns the number of events, or -errno. */
    int (*wait)(struct poller *poller, struct poller_event *events, int capacity,
                uint64_t timeout_ns);
    void (*free)(struct poller *poller);
};

/* The most events that one wait returns. The daemon looks at its deadlines between batches. */
#define POLLER_BATCH 128

int poller_new_io_uring(struct poller **poller);
int poller_new_epoll(struct poller **poller);
