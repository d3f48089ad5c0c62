/*
 * Attaches and detaches threads, and detaches a thread that ends while it is attached.
 *
 * The destructor of a thread-specific key runs when the thread returns, exits or is cancelled. It
 * goes through the list of heaps, so a heap that was destroyed first leaves nothing dangling.
 */
#include "heap/fibers.h"
#include "heap/fork.h"
#include "heap/loose_scopes.h"
#include "heap/world.h"
#include "system/error.h"

#include <errno.h>
#include <link.h>

/*
 * The program's own destructors may still use the heap, in any order with ours. So ours sets its
 * key again, and detaches in a later round. POSIX promises four. One is left for a thread that
 * first attaches in a destructor, and for the sanitizers, which forget the thread in the last.
 */
#define DETACHING_CALL 3

/* The lowest that programs may use. An early key has its destructor called before most others. */
#define FIRST_PRIORITY 101

static pthread_key_t key;
static bool has_key;
static bool any_detached_at_end;
static _Thread_local unsigned calls;

struct search {
    const struct gca_mutator *mutator;
    bool found;
};

static int holds_thread_local(struct dl_phdr_info *module, size_t size, void *address)
{
    (void)size;
    for (size_t i = 0; module->dlpi_tls_data && i < module->dlpi_phnum; i++)
        if (module->dlpi_phdr[i].p_type == PT_TLS)
            return (uintptr_t)address - (uintptr_t)module->dlpi_tls_data <
                   module->dlpi_phdr[i].p_memsz;
    return 0;
}

/* glibc counts a thread's thread-local variables, above its frames, as a part of its stack. */
static bool is_in_frames(const struct gca_context *stack, struct gca_scope *scope)
{
    return gca_context_stack_holds(stack, gca_context_real_address(stack, scope)) &&
           !dl_iterate_phdr(holds_thread_local, scope);
}

/* Scopes outside the frames may serve the program's destructors, so such a chain stays. */
static void forget_stack(struct gca_heap *heap, void *unused)
{
    struct gca_mutator *mutator = gca_world_find_caller(heap);

    (void)unused;
    if (!mutator)
        return;
    struct gca_context *stack = &mutator->own.context;
    mutator->ending = true;
    gca_fibers_abandon(mutator);
    stack->fake_stack = gca_fake_stack();
    if (is_in_frames(stack, mutator->thread.scope))
        mutator->thread.scope = NULL;
    gca_forget_loose_scopes(heap, stack);
    gca_context_save_stack_pointer(stack);
}

static void detach(struct gca_heap *heap, void *unused)
{
    struct gca_mutator *mutator = gca_world_find_caller(heap);

    (void)unused;
    if (!mutator)
        return;
    __atomic_store_n(&any_detached_at_end, true, __ATOMIC_RELAXED);
    gca_world_detach(mutator);
}

static void on_thread_end(void *value)
{
    if (calls++ == 0)
        gca_for_each_heap(forget_stack, NULL);
    if (calls >= DETACHING_CALL || pthread_setspecific(key, value) != 0) {
        calls = DETACHING_CALL;
        gca_for_each_heap(detach, NULL);
    }
}

static void create_key(void)
{
    __atomic_store_n(&has_key, pthread_key_create(&key, on_thread_end) == 0, __ATOMIC_RELAXED);
}

__attribute__((constructor(FIRST_PRIORITY))) static void create_key_once(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, create_key);
}

/* The static library may be part of a plug-in, whose code dlclose is about to unmap. */
__attribute__((destructor(FIRST_PRIORITY))) static void delete_key(void)
{
    if (__atomic_exchange_n(&has_key, false, __ATOMIC_RELAXED))
        pthread_key_delete(key);
}

/* The libgc replacement, which halts its threads, has a destructor of its own. */
int gca_attach(struct gca_heap *heap, struct gca_thread **thread)
{
    create_key_once();
    if (!heap->world.halt && __atomic_load_n(&has_key, __ATOMIC_RELAXED) &&
        pthread_setspecific(key, &key) != 0)
        return gca_fail(-ENOMEM, "out of memory");
    return gca_world_attach(heap, thread);
}

static void look_for(struct gca_heap *heap, void *argument)
{
    struct search *search = argument;

    search->found |= gca_world_find_caller(heap) == search->mutator;
}

/*
 * The program may detach a thread after we have: in a later destructor, or in the thread that joins
 * it. Another mutator may have the address by then, so only the caller's own are safe to detach.
 */
static bool was_freed_at_end(const struct gca_mutator *mutator)
{
    struct search search = {mutator};

    if (!__atomic_load_n(&any_detached_at_end, __ATOMIC_RELAXED))
        return false;
    gca_for_each_heap(look_for, &search);
    return !search.found;
}

void gca_detach(struct gca_thread *thread)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);

    if (!thread || was_freed_at_end(mutator))
        return;
    LOCKED(mutator->heap);
    gca_world_detach(mutator);
}
