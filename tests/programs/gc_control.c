/* What libgc reports of its collections, and the ways in which a program steers them. */
#include "gc_checks.h"

#include <gc/gc_mark.h>
#include <unistd.h>

/* A letter for each event, in the order of GC_EventType; and one each for the start callback and
 * the procedure for other roots. */
static const char letters[] = "SMmRrEHhPpTt";
#define START_CALLBACK 'c'
#define OTHER_ROOTS 'o'
#define ONE_COLLECTION "ScHThMomPtpRrE"

typedef void push_procedure(void);
push_procedure *GC_get_push_other_roots(void);
void GC_set_push_other_roots(push_procedure *procedure);

static char history[64 * KIB];
static size_t history_length;
static pthread_t bystander;
static GC_word count_at_start;
static push_procedure *push_stacks;

static void record(char letter)
{
    require(history_length < sizeof(history) - 1, "room for the events");
    history[history_length++] = letter;
}

static void on_event(GC_EventType event)
{
    record(letters[event]);
    if (event == GC_EVENT_START)
        count_at_start = GC_get_gc_no();
    if (event == GC_EVENT_MARK_END)
        require(GC_get_gc_no() == count_at_start + 1, "counting before the threads resume");
}

static void on_thread_event(GC_EventType event, void *thread)
{
    require(pthread_equal((pthread_t)thread, bystander), "naming the thread");
    record(letters[event]);
}

static void on_start(void)
{
    record(START_CALLBACK);
}

static void on_push(void)
{
    record(OTHER_ROOTS);
    push_stacks();
}

static void *stand_by(void *unused)
{
    for (;;)
        pause();
    return unused;
}

static void record_collections(void)
{
    require(pthread_create(&bystander, NULL, stand_by, NULL) == 0, "a thread");
    push_stacks = GC_get_push_other_roots();
    GC_set_push_other_roots(on_push);
    GC_set_on_collection_event(on_event);
    GC_set_on_thread_event(on_thread_event);
    GC_set_start_callback(on_start);
    collect_hard();
    collect_hard();
}

/* Returns 1 if every collection, asked for or not, had libgc's sequence of events. */
static long events(long unused)
{
    GC_word before = GC_get_gc_no();
    const size_t step = strlen(ONE_COLLECTION);

    record_collections();
    for (size_t i = 0; i < history_length; i += step)
        require(strncmp(history + i, ONE_COLLECTION, step) == 0, history + i);
    return history_length == (GC_get_gc_no() - before) * step && history_length > 0 && !unused;
}

/* Crystal takes a lock in the start callback, and releases it when it pushes its roots. */
static long callbacks_alternate(long unused)
{
    char expected = START_CALLBACK;

    record_collections();
    for (size_t i = 0; i < history_length; i++)
        if (history[i] == START_CALLBACK || history[i] == OTHER_ROOTS) {
            require(history[i] == expected, history);
            expected = expected == OTHER_ROOTS ? START_CALLBACK : OTHER_ROOTS;
        }
    return (history_length && expected == START_CALLBACK) + unused;
}

static size_t reported_bytes;

static void on_resize(GC_word bytes)
{
    require(bytes >= reported_bytes, "the heap never shrinking");
    reported_bytes = bytes;
}

static long resizing(long mebibytes)
{
    GC_set_on_heap_resize(on_resize);
    require(GC_MALLOC_ATOMIC((size_t)mebibytes * MIB), "allocating");
    return reported_bytes >= (size_t)mebibytes * MIB &&
           reported_bytes <= GC_get_heap_size() + GC_get_unmapped_bytes();
}

static int always(void)
{
    return 1;
}

static int never(void)
{
    return 0;
}

static long stop_functions(long unused)
{
    GC_word before = GC_get_gc_no();

    require(!GC_try_to_collect(always) && GC_get_gc_no() == before, "stopping");
    require(GC_try_to_collect(never) && GC_get_gc_no() > before, "not stopping");
    GC_disable();
    require(!GC_try_to_collect(never), "being disabled");
    GC_enable();

    GC_set_stop_func(always);
    before = GC_get_gc_no();
    collect_hard();
    require(GC_get_gc_no() == before, "the default stop function");
    /* It does not count once the heap cannot grow. */
    GC_set_max_heap_size(GC_get_heap_size() + 4 * MIB);
    GC_set_max_retries(1);
    GC_set_warn_proc(GC_ignore_warn_proc);
    churn();
    churn();
    return (GC_get_gc_no() > before) + unused;
}

/* Returns 1 if a collection took place. */
static long starting_incrementally(long enabled)
{
    if (enabled)
        GC_enable_incremental();
    require(GC_incremental_protection_needs() <=
                (GC_PROTECTS_POINTER_HEAP | GC_PROTECTS_PTRFREE_HEAP),
            "protecting at most the heap");
    GC_gcollect();
    GC_word before = GC_get_gc_no();
    GC_start_incremental_collection();
    while (GC_collect_a_little())
        continue;
    return GC_get_gc_no() > before;
}

static void *get_profile_locked(void *profile)
{
    GC_get_prof_stats_unsafe(profile, sizeof(struct GC_prof_stats_s));
    return NULL;
}

static void check_profile_sizes(const struct GC_prof_stats_s *expected)
{
    struct {
        struct GC_prof_stats_s known;
        GC_word later;
    } larger = {0};

    require(GC_get_prof_stats(&larger.known, sizeof(GC_word)) == sizeof(GC_word) &&
                larger.known.heapsize_full && !larger.known.free_bytes_full,
            "an older structure");
    require(GC_get_prof_stats(&larger.known, sizeof(larger)) == sizeof(*expected) &&
                larger.later == ~(GC_word)0,
            "a newer structure");
    require(GC_get_prof_stats(NULL, 0) == 0, "no structure");
    GC_call_with_alloc_lock(get_profile_locked, &larger.known);
    require(memcmp(&larger.known, expected, sizeof(*expected)) == 0, "the same under the lock");
}

static long profile(long unused)
{
    struct GC_prof_stats_s stats;

    collect_hard();
    collect_hard();
    size_t total = GC_get_total_bytes();
    GC_free(GC_MALLOC(64 * KIB));
    GC_set_non_gc_bytes(12345);
    GC_get_prof_stats(&stats, sizeof(stats));
    check_profile_sizes(&stats);
    require(stats.unmapped_bytes == GC_get_unmapped_bytes() &&
                stats.heapsize_full == GC_get_heap_size() + stats.unmapped_bytes &&
                stats.free_bytes_full == GC_get_free_bytes() + stats.unmapped_bytes,
            "the sizes");
    require(stats.bytes_allocd_since_gc == GC_get_bytes_since_gc() &&
                stats.allocd_bytes_before_gc == total,
            "the allocated bytes");
    require(stats.bytes_reclaimed_since_gc + stats.reclaimed_bytes_before_gc > total / 4 &&
                stats.reclaimed_bytes_before_gc > 0,
            "the reclaimed bytes");
    require(stats.expl_freed_bytes_since_gc >= 64 * KIB && stats.non_gc_bytes == 12345,
            "the bytes that the program manages");
    require(stats.obtained_from_os_bytes == GC_get_obtained_from_os_bytes() &&
                stats.obtained_from_os_bytes >= stats.heapsize_full,
            "the bytes from the system");
    return (stats.gc_no == GC_get_gc_no() && stats.markers_m1 == (GC_word)GC_get_parallel()) +
           unused;
}

/* Collects until a millisecond has been counted, which must be no more than has passed. */
static long timing(long most_collections)
{
    collect_hard();
    require(GC_get_full_gc_total_time() == 0, "not measuring yet");
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);
    GC_start_performance_measurement();
    while (most_collections-- && !GC_get_full_gc_total_time())
        GC_gcollect();
    return GC_get_full_gc_total_time() > 0 &&
           GC_get_full_gc_total_time() * MILLISECOND <= clock_ns(CLOCK_MONOTONIC) - start_ns;
}

/* Returns the number of markers once they are permitted. */
static long markers(long unused)
{
    require(GC_get_parallel() == 0, "marking alone at first");
    GC_start_mark_threads();
    return GC_get_parallel() + 1 + unused;
}

/* Returns 1 if the mapping of a new object of that size is executable. */
static long executable(long bytes)
{
    uintptr_t object = (uintptr_t)GC_MALLOC_ATOMIC((size_t)bytes) + (uintptr_t)bytes - 1;
    FILE *maps = fopen("/proc/self/maps", "re");
    char line[512], *rest;
    long result = -1;

    require(maps, "opening the maps");
    while (fgets(line, sizeof(line), maps))
        if (strtoul(line, &rest, 16) <= object && object < strtoul(rest + 1, &rest, 16))
            result = strncmp(rest, " rwx", 4) == 0;
    fclose(maps);
    return result;
}

/* These options must be set before GC_INIT. */
__attribute__((constructor)) static void set_early_options(void)
{
    const char *count = getenv("EARLY_MARKERS");

    if (count)
        GC_set_markers_count((unsigned)strtoul(count, NULL, 10));
    if (getenv("EARLY_EXECUTABLE"))
        GC_set_pages_executable(1);
    require(!GC_is_init_called(), "an option not starting the collector");
}

NOINLINE static void *volatile *leave_on_stack(void)
{
    static void *volatile *volatile deepest;
    void *volatile words[64];

    for (size_t i = 0; i < COUNT_OF(words); i++)
        words[i] = history;
    deepest = words;
    return deepest; /* NOLINT(clang-analyzer-core.StackAddressEscape): it is read on purpose. */
}

/* libgc clears deeply only on some calls. */
static long clearing_stack(long calls)
{
    /* The first call binds the function, which overwrites the stack. */
    require(GC_clear_stack(history) == history, "returning the argument");
    void *volatile *left = leave_on_stack();
    bool was_there = *left == history;

    while (calls--)
        GC_clear_stack(NULL);
    return was_there && *left != history;
}

static long dumping(long unused)
{
    GC_add_roots(history, history + sizeof(history));
    require(GC_MALLOC(24), "allocating");
    GC_dump();
    GC_alloc_lock();
    GC_dump_named("by name");
    GC_dump_regions();
    GC_alloc_unlock();
    return (long)history + unused;
}

static long deinitializing(long unused)
{
    bool was_initialized = GC_is_init_called();

    GC_deinit();
    GC_deinit();
    return (was_initialized && !GC_is_init_called()) + unused;
}

static long collecting(long unused)
{
    collect_hard();
    return (long)GC_get_gc_no() + unused;
}

static long unmapping(long unused)
{
    return GC_get_force_unmap_on_gcollect() + unused;
}

const struct command control_commands[] = {
    {"callbacks-alternate", callbacks_alternate},
    {"clearing-stack", clearing_stack},
    {"collecting", collecting},
    {"deinitializing", deinitializing},
    {"dumping", dumping},
    {"events", events},
    {"executable", executable},
    {"markers", markers},
    {"profile", profile},
    {"resizing", resizing},
    {"starting-incrementally", starting_incrementally},
    {"stop-functions", stop_functions},
    {"timing", timing},
    {"unmapping", unmapping},
    {0},
};
