/* Holds the heap's lock across a fork, and resets the child's state exactly once. */
#include "adapters/libgc-abi/fork.h"

#include "adapters/libgc-abi/suspend.h"
#include "adapters/libgc/idle_thread.h"
#include "advice/advisor.h"
#include "heap/fork.h"

/* Both are guarded by the heap's lock. */
static bool in_handlers;
static bool bypasses_handlers; /* they have not run for the fork that the program announced */

static void before_fork(void)
{
    abi_lock_enter();
    in_handlers = true;
    bypasses_handlers = false;
}

static void in_parent(void)
{
    in_handlers = false;
    abi_lock_leave();
}

static void in_child(void)
{
    abi_suspend_after_fork();
    gca_advisor_forked(abi_heap->budget.advisor);
    in_parent();
}

void abi_fork_open(void)
{
    pthread_atfork(before_fork, in_parent, in_child);
}

void abi_fork_announce(void)
{
    abi_lock_enter();
    bypasses_handlers = !in_handlers;
}

void abi_fork_announce_child(void)
{
    if (!bypasses_handlers) {
        abi_lock_leave();
        return;
    }
    bypasses_handlers = false;
    /* These two modules have handlers of their own. */
    idle_thread_forked();
    gca_fork_reset_child(abi_heap);
    in_child();
}
