/* The process's one heap, and the way in which a call of the program's takes its lock. */
#pragma once

#include "adapters/libgc-abi/real_libgc.h"
#include "collectors/marksweep/hosted.h"

#include <signal.h>

/* A preloaded library may use this model, in which a variable costs no function call. */
#define ABI_THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))

/* Both are constant after abi_heap_open. */
extern ABI_HIDDEN struct gca_heap *abi_heap;
extern ABI_HIDDEN struct gca_hosted abi_collector;

/* Takes over a new `sticky` or `boundary` heap. */
void abi_heap_open(struct gca_heap *heap, const struct gca_host *host);

/* Sets the program's own limit on the heap, or removes it with 0. It cannot raise the user's.
 * A limit that is set before abi_heap_open takes effect there. */
void abi_heap_set_limit(uint64_t bytes);

static inline struct gca_cell abi_cell_at(const void *address)
{
    return gca_cell_at(abi_collector.table, address);
}

static inline bool abi_is_unmarked(const void *address)
{
    return gca_is_unmarked(abi_collector.table, address);
}

/*
 * ABI_LOCKED holds the heap's lock to the end of the block. It also preserves errno and defers
 * thread cancellation. It nests, because a callback or a fork handler of the program's may call us.
 */
struct abi_lock {
    int saved_errno, cancel_state;
};
struct abi_lock abi_lock_acquire(void);
void abi_lock_release(const struct abi_lock *lock);
#define ABI_LOCKED                                                                                 \
    CLEANUP(abi_lock_release) __attribute__((unused)) struct abi_lock lock = abi_lock_acquire()

/* The same lock with nothing else, for the program's own critical sections. */
void abi_lock_enter(void);
void abi_lock_leave(void);

/* Whether the calling thread already held the lock before the innermost ABI_LOCKED. */
bool abi_lock_is_nested(void);

/* ABI_SIGNALS_BLOCKED defers signals to the end of the block. It goes before ABI_LOCKED in a call
 * that may collect, because a handler of the program's might longjmp out of the collection. */
sigset_t abi_block_signals(void);
void abi_restore_signals(const sigset_t *before);
#define ABI_SIGNALS_BLOCKED                                                                        \
    CLEANUP(abi_restore_signals)                                                                   \
    __attribute__((unused)) const sigset_t signals = abi_block_signals()
