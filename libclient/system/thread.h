/* Starts threads and describes them, in ways that glibc and musl both have. */
#pragma once

#include "system/base.h"

#include <pthread.h>

/*
 * Starts a thread that blocks all signals, so that no handler of the program's runs on it.
 * Returns 0 or -errno.
 *
 * The caller blocks them too for a moment, in which it may wait for one of the C library's locks.
 * If a collector may meanwhile suspend the lock's holder, and then wait for the caller, give its
 * signal as `suspend_signal`, or else 0. That signal is not blocked, and `run` must block it.
 */
int gca_start_thread(pthread_t *thread, void *(*run)(void *), void *argument, int suspend_signal);

/* The addresses that the calling thread's stack may take. */
struct gca_stack_bounds {
    const char *low, *high; /* equal if they are unknown; `high` is then in the main stack */
    bool grows;             /* the main stack, which passes `low` if its limit is raised */
};

struct gca_stack_bounds gca_stack_bounds(void);

/* Some tens of nanoseconds, in a loop that waits for another thread. */
static inline void gca_spin_pause(void)
{
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("isb");
#endif
}

/* Takes a lock that is never held for long, and tries for a while before it sleeps. */
void gca_lock_briefly(pthread_mutex_t *lock);
