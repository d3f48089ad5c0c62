/*
 * Maps events to watches. The kernel returns a token with each event. A token holds a descriptor
 * and a generation number, never a pointer, so the loop can recognise and drop an event for a watch
 * that an earlier handler removed, or whose descriptor was reused.
 */
#include "core/loop.h"

#include "core/poller.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The table of watches grows to twice the highest descriptor, plus this many. */
#define SPARE_SLOTS 64

struct loop {
    struct poller *poller;
    struct watch **by_fd;
    size_t slots;
    uint32_t generation;
    char io_uring_state[128];
};

int loop_new(struct loop **result)
{
    struct loop *loop = calloc(1, sizeof(*loop));

    if (!loop)
        return -ENOMEM;
    int error = poller_new_io_uring(&loop->poller);
    if (error) {
        snprintf(loop->io_uring_state, sizeof(loop->io_uring_state),
                 "unavailable (%s); using epoll", strerror(-error));
        error = poller_new_epoll(&loop->poller);
    }
    if (error) {
        free(loop);
        return error;
    }
    *result = loop;
    return 0;
}

void loop_free(struct loop *loop)
{
    if (!loop)
        return;
    loop->poller->free(loop->poller);
    free(loop->by_fd);
    free(loop);
}

const char *loop_io_uring_state(const struct loop *loop)
{
    return loop->io_uring_state[0] ? loop->io_uring_state : "active";
}

static uint64_t token_of(const struct watch *watch)
{
    return (uint64_t)watch->generation << 32 | (uint32_t)watch->fd;
}

static struct watch *watch_of(const struct loop *loop, uint64_t token)
{
    struct watch *watch = (uint32_t)token < loop->slots ? loop->by_fd[(uint32_t)token] : NULL;

    return watch && token_of(watch) == token ? watch : NULL;
}

int loop_add(struct loop *loop, struct watch *watch)
{
    size_t fd = (size_t)watch->fd;

    if (fd >= loop->slots) {
        size_t slots = 2 * fd + SPARE_SLOTS;
        struct watch **by_fd = reallocarray(loop->by_fd, slots, sizeof(struct watch *));

        if (!by_fd)
            return -ENOMEM;
        memset(by_fd + loop->slots, 0, (slots - loop->slots) * sizeof(struct watch *));
        loop->by_fd = by_fd;
        loop->slots = slots;
    }
    /* The generation wraps around to 1, since 0 means that the watch is not in the loop. */
    loop->generation = loop->generation % UINT32_MAX + 1;
    watch->generation = loop->generation;
    int error = loop->poller->arm(loop->poller, watch->fd, watch->events, token_of(watch), false);
    if (error)
        watch->generation = 0;
    else
        loop->by_fd[fd] = watch;
    return error;
}

void loop_remove(struct loop *loop, struct watch *watch)
{
    if (!watch->generation)
        return;
    loop->poller->disarm(loop->poller, watch->fd, token_of(watch));
    loop->by_fd[watch->fd] = NULL;
    watch->generation = 0;
}

void loop_close(struct loop *loop, struct watch *watch)
{
    loop_remove(loop, watch);
    if (watch->fd >= 0)
        close(watch->fd);
    watch->fd = -1;
}

int loop_change(struct loop *loop, struct watch *watch, uint32_t events)
{
    if (watch->generation && watch->events == events)
        return 0;
    loop_remove(loop, watch);
    watch->events = events;
    return loop_add(loop, watch);
}

int loop_wait(struct loop *loop, uint64_t timeout_ns)
{
    struct poller_event events[POLLER_BATCH];
    int count = loop->poller->wait(loop->poller, events, POLLER_BATCH, timeout_ns);

    for (int i = 0; i < count; i++) {
        struct watch *watch = watch_of(loop, events[i].token);

        if (watch)
            watch->ready(watch, events[i].events);
        /* The handler may have removed the watch, or freed it. */
        watch = watch_of(loop, events[i].token);
        if (watch &&
            loop->poller->arm(loop->poller, watch->fd, watch->events, events[i].token, true) < 0)
            watch->ready(watch, POLLERR);
    }
    return count < 0 ? count : 0;
}
