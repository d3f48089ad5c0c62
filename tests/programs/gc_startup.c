/* gc_startup CHECK: checks that need a process in which libgc is not initialised yet. */
#include "commands.h"

#define GC_THREADS
#define GC_NO_THREAD_REDIRECTS
#include <gc/gc.h>
#include <gc/gc_mark.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define LIMIT_BYTES (16 * MIB)
#define OBJECT_BYTES 32
/* Stale words may keep a few objects alive, but not half of these. */
#define OBJECTS 100

static void *excluded[OBJECTS];
static int finalized, segments_seen;

static void count(void *object, void *data)
{
    (void)object, (void)data;
    finalized++;
}

static void fill(void *volatile *objects)
{
    for (int i = 0; i < OBJECTS; i++) {
        objects[i] = GC_malloc(OBJECT_BYTES);
        GC_register_finalizer(objects[i], count, NULL, NULL, NULL);
    }
}

static void *collect(void *unused)
{
    GC_gcollect();
    GC_invoke_finalizers();
    return unused;
}

static int accept_segment(const char *name, void *start, size_t bytes)
{
    (void)name, (void)start, (void)bytes;
    segments_seen++;
    return 1;
}

static void *identity(void *argument)
{
    return argument;
}

static void make_early_calls(void)
{
    GC_set_max_heap_size(LIMIT_BYTES);
    GC_disable();
    GC_disable();
    GC_enable();
    GC_clear_exclusion_table();
    GC_exclude_static_roots(excluded, excluded + OBJECTS);
    GC_remove_roots(excluded, excluded + OBJECTS);
    GC_register_has_static_roots_callback(accept_segment);
    GC_register_altstack(NULL, 0, NULL, 0);
    GC_start_performance_measurement();
    GC_set_suspend_signal(SIGUSR1);
    GC_free(NULL);
    require(!GC_get_heap_size() && !GC_get_total_bytes() && !GC_base(&finalized) &&
                !GC_invoke_finalizers() && !GC_thread_is_registered() &&
                GC_call_with_alloc_lock(identity, &finalized),
            "the answers before GC_init");
    require(!GC_is_init_called(), "staying uninitialised");
}

static void *check_early_calls(void *unused)
{
    int restart_signal = GC_get_thr_restart_signal();

    GC_INIT();
    require(GC_thread_is_registered(), "registering the thread that calls GC_init");
    require(GC_is_disabled(), "staying disabled");
    GC_enable();
    fill(excluded);
    collect(NULL);
    require(finalized > OBJECTS / 2, "excluding roots");
    require(segments_seen, "filtering segments");
    GC_set_warn_proc(GC_ignore_warn_proc);
    require(!GC_malloc_atomic(2 * LIMIT_BYTES), "limiting the heap");
    GC_set_suspend_signal(SIGUSR2);
    GC_set_thr_restart_signal(SIGUSR2);
    require(GC_get_suspend_signal() == SIGUSR1 && GC_get_thr_restart_signal() == restart_signal,
            "keeping the signals");
    return unused;
}

static void initialise_on_another_thread(void)
{
    pthread_t thread;

    make_early_calls();
    require(!pthread_create(&thread, NULL, check_early_calls, NULL) && !pthread_join(thread, NULL),
            "running a thread");
}

static void find_leaks(void)
{
    make_early_calls();
    GC_set_find_leak(1);
    GC_INIT();
}

static void remove_unaligned_roots(void)
{
    char *roots = mmap(NULL, MIB, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    GC_add_roots(roots + 1, roots + MIB + 1);
    GC_remove_roots(roots + sizeof(void *), roots + MIB);
    require(mprotect(roots, MIB, PROT_NONE) == 0, "protecting the range");
    GC_gcollect();
}

/* In the child, only the stack of the thread that forked keeps the objects alive. */
static void check_child(pid_t child)
{
    void *volatile objects[OBJECTS];
    pthread_t thread;
    int status;

    if (child) {
        require(waitpid(child, &status, 0) == child && status == 0, "the child");
        return;
    }
    fill(objects);
    require(!GC_pthread_create(&thread, NULL, collect, NULL) && !GC_pthread_join(thread, NULL),
            "running a thread");
    _exit(finalized || !objects[0]);
}

static void announce(pid_t (*make_child)(void))
{
    GC_atfork_prepare();
    pid_t child = make_child();
    (child ? GC_atfork_parent : GC_atfork_child)();
    check_child(child);
}

static void announce_forks(void)
{
    GC_set_handle_fork(-1);
    GC_INIT();
    announce(fork);
    announce(_Fork);
}

static void announce_from_handlers(void)
{
    GC_set_handle_fork(-1);
    pthread_atfork(GC_atfork_prepare, GC_atfork_parent, GC_atfork_child);
    GC_INIT();
    check_child(fork());
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } checks[] = {
        {"early-calls", initialise_on_another_thread}, {"finds-leaks", find_leaks},
        {"unaligned-roots", remove_unaligned_roots},   {"announced-forks", announce_forks},
        {"fork-handlers", announce_from_handlers},
    };

    for (size_t i = 0; argc > 1 && i < COUNT_OF(checks); i++)
        if (strcmp(argv[1], checks[i].name) == 0) {
            checks[i].run();
            puts("intact");
        }
    return 0;
}
