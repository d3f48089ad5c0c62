/* The event loop: level-triggered readiness, from io_uring or, where that is blocked, epoll. */
#pragma once

#include "system/base.h"

#include <poll.h>

struct loop;

/* A watched descriptor. Its owner embeds it, and the handler finds the owner by CONTAINER_OF. */
struct watch {
    int fd;
    uint32_t events; /* hang-ups and errors are reported regardless */
    void (*ready)(struct watch *watch, uint32_t events);
    uint32_t generation; /* set by the loop; 0 while the watch is not in the loop */
};

#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

int loop_new(struct loop **loop);
void loop_free(struct loop *loop);

/* Returns "active", or the reason why the loop uses epoll instead. */
const char *loop_io_uring_state(const struct loop *loop);

int loop_add(struct loop *loop, struct watch *watch);

/* Sets the events to wait for, and adds the watch if it is not in the loop. */
int loop_change(struct loop *loop, struct watch *watch, uint32_t events);

/* Safe in any handler, and for a watch that is not in the loop. Call it before closing the fd. */
void loop_remove(struct loop *loop, struct watch *watch);

/* Removes the watch and closes its descriptor, if it has one. */
void loop_close(struct loop *loop, struct watch *watch);

/* Waits at most `timeout_ns`, which may be UNLIMITED, and calls the handlers that are ready. */
int loop_wait(struct loop *loop, uint64_t timeout_ns);
