/* What the event loop needs from the kernel. Each registration fires once. */
#pragma once

#include "system/base.h"

struct poller_event {
    uint64_t token;
    uint32_t events;
};

struct poller {
    /* `again` renews a registration that has fired. */
    int (*arm)(struct poller *poller, int fd, uint32_t events, uint64_t token, bool again);
    void (*disarm)(struct poller *poller, int fd, uint64_t token);
    /* Returns the number of events, or -errno. */
    int (*wait)(struct poller *poller, struct poller_event *events, int most, uint64_t timeout_ns);
    void (*free)(struct poller *poller);
};

#define POLLER_BATCH 128

int poller_new_io_uring(struct poller **poller);
int poller_new_epoll(struct poller **poller);
