/* Readiness from io_uring: one system call arms all the descriptors of a batch again. */
#include "core/poller.h"

#include <errno.h>
#include <liburing.h>
#include <poll.h>
#include <stdlib.h>

/* Room to disarm and arm the descriptor of every event in a batch. */
#define RING_ENTRIES (2 * POLLER_BATCH)

struct ring_poller {
    struct poller poller;
    struct io_uring ring;
};

static struct io_uring *ring_of(struct poller *poller)
{
    return &((struct ring_poller *)poller)->ring;
}

static struct io_uring_sqe *next_entry(struct io_uring *ring)
{
    if (io_uring_sq_space_left(ring) == 0)
        io_uring_submit(ring);
    return io_uring_get_sqe(ring);
}

static int arm(struct poller *poller, int fd, uint32_t events, uint64_t token, bool again)
{
    struct io_uring_sqe *entry = next_entry(ring_of(poller));

    (void)again;
    if (!entry)
        return -EBUSY;
    io_uring_prep_poll_add(entry, fd, events);
    io_uring_sqe_set_data64(entry, token);
    return 0;
}

static void disarm(struct poller *poller, int fd, uint64_t token)
{
    struct io_uring_sqe *entry = next_entry(ring_of(poller));

    (void)fd;
    if (!entry)
        return;
    io_uring_prep_poll_remove(entry, token);
    io_uring_sqe_set_data64(entry, 0);
}

/*
 * The kernel counts a thread that sleeps in io_uring_enter as blocked on I/O, so an idle daemon
 * would show as a core in iowait and as I/O pressure. A sleep in ppoll counts as idle.
 */
static int sleep_until_completion(struct io_uring *ring, uint64_t timeout_ns)
{
    struct pollfd completions = {ring->ring_fd, POLLIN, 0};
    struct timespec timeout = timespec_of(timeout_ns == UNLIMITED ? 0 : timeout_ns);

    return ppoll(&completions, 1, timeout_ns == UNLIMITED ? NULL : &timeout, NULL) < 0 ? -errno : 0;
}

static int wait_for_events(struct poller *poller, struct poller_event *events, int capacity,
                           uint64_t timeout_ns)
{
    struct io_uring *ring = ring_of(poller);
    struct io_uring_cqe *completion;
    int count = 0;
    int result = io_uring_submit(ring);

    /* Sleep only if the kernel has taken every request: one still queued could not wake us. */
    if (result >= 0 && io_uring_sq_ready(ring) == 0 && io_uring_cq_ready(ring) == 0)
        result = sleep_until_completion(ring, timeout_ns);
    if (result < 0 && result != -EINTR && result != -EBUSY && result != -EAGAIN)
        return result;
    while (count < capacity && io_uring_peek_cqe(ring, &completion) == 0) {
        events[count++] = (struct poller_event){
            completion->user_data, completion->res < 0 ? POLLERR : (uint32_t)completion->res};
        io_uring_cqe_seen(ring, completion);
    }
    return count;
}

static void free_poller(struct poller *poller)
{
    io_uring_queue_exit(ring_of(poller));
    free(poller);
}

int poller_new_io_uring(struct poller **result)
{
    struct ring_poller *self = calloc(1, sizeof(*self));

    if (!self)
        return -ENOMEM;
    int error = io_uring_queue_init(RING_ENTRIES, &self->ring, 0);
    if (error) {
        free(self);
        return error;
    }
    self->poller = (struct poller){arm, disarm, wait_for_events, free_poller};

    /* A seccomp filter may allow io_uring_setup and block io_uring_enter, so submit a trial
     * request. Kernels too old for IORING_FEAT_EXT_ARG (Linux 5.11) may lose completions. */
    io_uring_prep_nop(next_entry(&self->ring));
    error = io_uring_submit(&self->ring);
    if (error >= 0 && !(self->ring.features & IORING_FEAT_EXT_ARG))
        error = -EOPNOTSUPP;
    if (error < 0) {
        free_poller(&self->poller);
        return error;
    }
    *result = &self->poller;
    return 0;
}
