/* Holds the heap, and makes its lock recursive. */
#include "adapters/libgc-abi/heap.h"

#include "heap/budget.h"

#include <errno.h>

/* The smallest heap that we accept as the program's limit. */
#define LIMIT_MIN MIB

/* Most holders of the lock only register or dequeue a finalizer. Trying this often outlasts them,
 * and costs less than a sleep and a wake-up. */
#define LOCK_TRIES 200

struct gca_heap *abi_heap;
struct gca_hosted abi_collector;

static uint64_t initial_cap_bytes, early_limit_bytes;
static ABI_THREAD_LOCAL unsigned lock_depth;

void abi_lock_enter(void)
{
    /* Like libgc, we take no lock for a call that comes before the collector has started. */
    if (!abi_heap || lock_depth++)
        return;
    for (unsigned tries = 0; tries < LOCK_TRIES; tries++)
        if (pthread_mutex_trylock(&abi_heap->lock) == 0)
            return;
    gca_heap_lock(abi_heap);
}

void abi_lock_leave(void)
{
    if (lock_depth && --lock_depth == 0)
        gca_heap_unlock(&abi_heap);
}

/* The program may fork while it holds the lock, and its own fork handlers may call us. So the lock
 * is held across a fork in the way that nests. */
static void take_over_fork_locking(void)
{
    LOCKED(abi_heap);

    abi_heap->host_locks_for_fork = true;
}

void abi_heap_open(struct gca_heap *heap, const struct gca_host *host)
{
    abi_heap = heap;
    initial_cap_bytes = heap->budget.cap_bytes;
    gca_hosted_open(&abi_collector, heap, host);
    /* GC_MARK_AND_PUSH tests a pointer against these before it calls us. */
    *abi_real.least_plausible_heap_addr = heap->arena.base;
    *abi_real.greatest_plausible_heap_addr = heap->arena.base + heap->arena.bytes;
    take_over_fork_locking();
    if (early_limit_bytes)
        abi_heap_set_limit(early_limit_bytes);
}

void abi_heap_set_limit(uint64_t bytes)
{
    ABI_LOCKED;

    if (!abi_heap)
        early_limit_bytes = bytes;
    else
        gca_budget_set_cap(abi_heap,
                           bytes ? clamp(bytes, LIMIT_MIN, initial_cap_bytes) : initial_cap_bytes);
}

struct abi_lock abi_lock_acquire(void)
{
    struct abi_lock lock = {errno};

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &lock.cancel_state);
    abi_lock_enter();
    return lock;
}

void abi_lock_release(const struct abi_lock *lock)
{
    abi_lock_leave();
    pthread_setcancelstate(lock->cancel_state, NULL);
    errno = lock->saved_errno;
}

bool abi_lock_is_nested(void)
{
    return lock_depth > 1;
}

/* A fault cannot be deferred, and another thread's collection must be able to suspend this one. */
sigset_t abi_block_signals(void)
{
    const int exempt[] = {
        SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS, abi_real.get_suspend_signal()};
    sigset_t blocked, before;

    sigfillset(&blocked);
    for (size_t i = 0; i < COUNT_OF(exempt); i++)
        sigdelset(&blocked, exempt[i]);
    pthread_sigmask(SIG_BLOCK, &blocked, &before);
    return before;
}

void abi_restore_signals(const sigset_t *before)
{
    pthread_sigmask(SIG_SETMASK, before, NULL);
}
