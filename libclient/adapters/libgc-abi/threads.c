/* Sets up and tears down a thread's state in the heap, in self.h and in suspend.h. */
#include "adapters/libgc-abi/threads.h"

#include "adapters/libgc-abi/options.h"
#include "adapters/libgc-abi/stacks.h"
#include "adapters/libgc/idle_thread.h"
#include "heap/world.h"

#include <stdatomic.h>
#include <stdlib.h>

static pthread_key_t exit_key; /* only for its destructor */
static atomic_bool enabled;

/* An unregistered or a blocking thread may keep running during a collection, so it must take the
 * lock to allocate. The `stress` option counts allocations in the slow path. */
void abi_thread_configure_fast_path(void)
{
    bool allowed =
        !abi_self.thread->unregistered && !abi_self.mutator->blocking && !abi_heap->debug.stress;

    /* With interior pointers libgc adds a byte, so that a pointer just past an object keeps it. */
    abi_self.padding = ABI_GRANULE_BYTES - 1 + (abi_real.get_all_interior_pointers() ? 1 : 0);
    abi_self.fast_path_bytes = allowed ? GCA_SMALL_MAX : 0;
    abi_self.short_path_bytes =
        allowed ? ABI_SHORT_CELL_BYTES + ABI_GRANULE_BYTES - 1 - abi_self.padding : 0;
}

bool abi_thread_attach(bool unregistered)
{
    struct abi_thread *thread = calloc(1, sizeof(*thread));
    struct gca_thread *attached;

    if (!thread || pthread_setspecific(exit_key, &exit_key) ||
        gca_attach(abi_heap, &attached) < 0) {
        free(thread);
        return false;
    }
    ABI_LOCKED;
    abi_self.mutator = thread->mutator = gca_mutator_of(attached);
    abi_self.bins = gca_hosted_bins(thread->mutator);
    abi_self.classes = gca_hosted_classes(&abi_collector);
    abi_self.thread = thread;
    thread->unregistered = unregistered;
    abi_stacks_init(thread);
    abi_suspend_add(thread);
    abi_thread_configure_fast_path();
    return true;
}

void abi_thread_detach(void)
{
    struct abi_thread *thread = abi_self.thread;

    if (!thread)
        return;
    ABI_LOCKED;
    abi_suspend_remove(thread);
    abi_self = (struct abi_self){0};
    abi_heap->world.running -= !thread->mutator->blocking;
    gca_world_remove(thread->mutator);
    free(thread);
}

/* The program's own destructors may still use its objects, and Guile's unregisters the thread. So a
 * registered thread stays attached for the first round of destructors, by setting the key again. */
static void on_thread_exit(void *value)
{
    static const char second_round;

    if (value == &second_round || !abi_self.thread || abi_self.thread->unregistered ||
        pthread_setspecific(exit_key, &second_round))
        abi_thread_detach();
}

static void publish_markers(void)
{
    *abi_real.parallel = (int)gca_hosted_most_markers(&abi_collector) - 1;
}

void abi_threads_open(void)
{
    publish_markers();
    pthread_key_create(&exit_key, on_thread_exit);
}

void abi_thread_set_blocking(bool blocking)
{
    if (blocking) {
        gca_blocking_begin(&abi_self.mutator->thread);
    } else {
        gca_blocking_end(&abi_self.mutator->thread);
        abi_suspend_wait_while_held();
    }
    abi_thread_configure_fast_path();
}

void abi_threads_enable(void)
{
    if (!atomic_exchange(&enabled, true))
        publish_markers();
    idle_thread_allow();
}

bool abi_threads_are_enabled(void)
{
    return enabled;
}

unsigned abi_threads_markers(void)
{
    return enabled ? abi_options_markers() : 1;
}
