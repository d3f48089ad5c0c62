/* Things that real programs do, and that advice must not break. */
#include "gc_program.h"

#include <fcntl.h>
#include <gc/gc_mark.h>
#include <poll.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static atomic_bool stop;

static void *churn_a_while(void *unused)
{
    churn(32);
    return unused;
}

long habit_threads(long count)
{
    pthread_t threads[64];

    for (long i = 0; i < count; i++)
        require(pthread_create(&threads[i], NULL, churn_a_while, NULL) == 0, "starting a thread");
    for (long i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    return count;
}

static void *collect_until_stopped(void *unused)
{
    while (!stop) {
        churn(4);
        GC_gcollect();
        usleep(1000);
    }
    return unused;
}

long habit_forks(long count)
{
    pthread_t thread;
    long succeeded = 0;

    require(pthread_create(&thread, NULL, collect_until_stopped, NULL) == 0, "starting a thread");
    for (long i = 0; i < count; i++) {
        int status = -1;
        pid_t child = fork();

        if (child == 0) {
            alarm(300);
            churn(48);
            check(0);
            _exit(0);
        }
        succeeded += waitpid(child, &status, 0) == child && status == 0;
    }
    stop = true;
    pthread_join(thread, NULL);
    return succeeded;
}

static GC_word first_collection, ends, starts;
static size_t most_allocated;
static GC_on_collection_event_proc previous_handler;

static void on_event(GC_EventType event)
{
    ends += event == GC_EVENT_END;
    most_allocated = max_u64(most_allocated, GC_get_bytes_since_gc());
    if (previous_handler)
        previous_handler(event);
}

static void on_start(void)
{
    starts++;
}

long habit_callbacks(long unused)
{
    first_collection = GC_get_gc_no();
    previous_handler = GC_get_on_collection_event();
    GC_set_on_collection_event(on_event);
    GC_set_start_callback(on_start);
    return unused + (previous_handler == NULL && GC_get_on_collection_event() == on_event);
}

long habit_callback_misses(long unused)
{
    require(most_allocated < GIB, "seeing a true count of bytes");
    return (long)(2 * (GC_get_gc_no() - first_collection) - ends - starts) + unused;
}

long habit_divisor(long divisor)
{
    if (divisor)
        GC_set_free_space_divisor((GC_word)divisor);
    return (long)GC_get_free_space_divisor();
}

long habit_max_heap(long mib)
{
    if (mib)
        GC_set_max_heap_size((GC_word)mib << 20);
    return (long)((GC_get_heap_size() + GC_get_unmapped_bytes()) >> 20);
}

long habit_manual(long unused)
{
    GC_set_disable_automatic_collection(1);
    return (long)GC_get_gc_no() + unused;
}

long habit_incremental(long unused)
{
    GC_enable_incremental();
    return GC_is_incremental_mode() + unused;
}

static void close_file(void *object, void *unused)
{
    (void)unused;
    close(*(int *)object);
}

/* Returns how many it could open, each with a buffer, leaving them for finalizers to close. */
long habit_finalized_files(long count)
{
    struct rlimit limit;

    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = 1024;
    require(setrlimit(RLIMIT_NOFILE, &limit) == 0, "setrlimit");
    for (long i = 0; i < count; i++) {
        int *file = GC_MALLOC_ATOMIC(1024);

        if ((*file = open("/dev/null", O_RDONLY | O_CLOEXEC)) < 0)
            return i;
        GC_register_finalizer_no_order(file, close_file, NULL, NULL, NULL);
    }
    return count;
}

/* Returns -1 if a signal cut the sleep short. */
long habit_sleep(long ms)
{
    return poll(NULL, 0, (int)ms);
}

long habit_large_object(long mib)
{
    static void *volatile kept;

    kept = GC_MALLOC_ATOMIC((size_t)mib << 20);
    return kept != NULL;
}

/* A guard page at the start of an object, and a large mapping between two parts of the heap. */
long habit_guard_page(long unused)
{
    static void *volatile guarded;

    require(mmap(NULL, 4 * GIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0) !=
                MAP_FAILED,
            "mmap");
    guarded = GC_MALLOC_ATOMIC(40 * MIB);
    require(mprotect(guarded, 1, PROT_NONE) == 0, "mprotect");
    GC_gcollect();
    return unused;
}

/* A quarter of the objects survive for a while, in every block; about 12 MiB are live. */
long habit_scatter(long mib)
{
    static void *survivors[200000];
    uint32_t random = 1;

    for (long i = 0; i < mib * 16384; i++) {
        void *object = GC_MALLOC(56);

        require(object, "allocating among survivors");
        random = random * 1664525U + 1013904223U;
        if (i % 4 == 0)
            survivors[(random >> 8) % COUNT_OF(survivors)] = object;
    }
    return survivors[0] ? mib : 0;
}

/* The last reading comes after the stop, however little this thread has run. */
static void *watch_counts(void *highest)
{
    for (bool last = false; !last;) {
        GC_word recent, total;

        last = stop;
        GC_get_heap_usage_safe(NULL, NULL, NULL, &recent, &total);
        *(size_t *)highest =
            max_u64(max_u64(*(size_t *)highest, max_u64(recent, total)), GC_get_total_bytes());
    }
    return NULL;
}

/* Returns the highest count of allocated MiB that another thread ever saw. */
long habit_watched_churn(long mib)
{
    pthread_t thread;
    size_t highest = 0;

    require(pthread_create(&thread, NULL, watch_counts, &highest) == 0, "starting a thread");
    churn(mib);
    stop = true;
    pthread_join(thread, NULL);
    return (long)(highest >> 20);
}

/* As daemons do. Returns how many of the files put in their place were then disturbed. */
long habit_close_all(long unused)
{
    int file = (int)syscall(SYS_memfd_create, "mine", 0);
    long disturbed = unused;
    struct stat status;

    for (int fd = 3; fd < 256; fd++)
        dup2(file, fd);
    churn(200);
    for (int fd = 3; fd < 256; fd++)
        disturbed += fstat(fd, &status) < 0 || !S_ISREG(status.st_mode) || status.st_size != 0;
    return disturbed;
}

long habit_allow_threads(long unused)
{
    GC_allow_register_threads();
    return unused;
}

long habit_end_main_thread(long unused)
{
    (void)unused;
    pthread_exit(NULL);
}
