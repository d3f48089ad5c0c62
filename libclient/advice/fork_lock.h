/*
 * A lock that a forked child finds free, and that tells the child that it is one. It lives on a
 * page that fork wipes, so it also works for children made without fork's handlers.
 */
#pragma once

#include "system/base.h"

#include <stdatomic.h>
#include <unistd.h>

struct gca_fork_lock {
    atomic_bool locked;
    bool known; /* this process has created or taken the lock; false after a fork */
    pid_t pid;  /* the process that `known` is about; 0 unless the kernel lacks MADV_WIPEONFORK */
};

enum gca_fork_lock_result {
    GCA_FORK_LOCK_BUSY,
    GCA_FORK_LOCK_TAKEN,
    GCA_FORK_LOCK_TAKEN_IN_CHILD, /* for the first time since a fork */
};

/* Returns NULL if there is no memory. */
struct gca_fork_lock *gca_fork_lock_create(void);
void gca_fork_lock_destroy(struct gca_fork_lock *lock);

static inline enum gca_fork_lock_result gca_fork_lock_try(struct gca_fork_lock *lock)
{
    if (lock->pid && lock->pid != getpid())
        *lock = (struct gca_fork_lock){.pid = getpid()};
    if (atomic_exchange_explicit(&lock->locked, true, memory_order_acquire))
        return GCA_FORK_LOCK_BUSY;
    if (lock->known)
        return GCA_FORK_LOCK_TAKEN;
    lock->known = true;
    return GCA_FORK_LOCK_TAKEN_IN_CHILD;
}

static inline void gca_fork_lock_release(struct gca_fork_lock *lock)
{
    atomic_store_explicit(&lock->locked, false, memory_order_release);
}
