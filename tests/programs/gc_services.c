/*
 * What libgc does besides keeping objects alive. A stale word may keep a few dead objects, so the
 * checks expect only MOST of COUNT to die.
 */
#include "gc_checks.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define COUNT 1000
#define MOST (COUNT * 9 / 10)
#define TABLE_SLOTS (1 << 18)

static bool is_filled(const void *memory, int value, size_t bytes)
{
    for (size_t i = 0; i < bytes; i++)
        if (((const unsigned char *)memory)[i] != value)
            return false;
    return true;
}

static long sizes(long unused)
{
    for (size_t bytes = 0; bytes < 4 * MIB; bytes += bytes / 16 + 1) {
        char *object = GC_MALLOC(bytes), *aligned = GC_memalign(256, bytes + 1);

        require((uintptr_t)object % 16 == 0 && (uintptr_t)aligned % 256 == 0, "alignment");
        require(GC_size(object) > bytes && is_filled(object, 0, bytes), "a zeroed object");
        require(GC_base(object + bytes) == object && GC_is_heap_ptr(object), "finding its base");
        memset(object, 1, bytes);
        if (bytes % 2)
            GC_FREE(object);
    }
    require(!GC_base(&unused) && !GC_is_heap_ptr(&unused), "telling other memory apart");
    return strcmp(GC_STRDUP("text"), "text") == 0 && strcmp(GC_STRNDUP("text", 2), "te") == 0;
}

static long reallocation(long unused)
{
    char *object = GC_REALLOC(NULL, 1);
    size_t held = 0;

    for (size_t bytes = 1; bytes < MIB; held = bytes, bytes += bytes / 3 + 1) {
        object = GC_REALLOC(object, bytes);
        require(is_filled(object, 7, held) && is_filled(object + held, 0, bytes - held), "growing");
        memset(object, 7, bytes);
    }
    object = GC_REALLOC(GC_REALLOC(object, held - 100), held);
    require(is_filled(object, 7, held - 100) && is_filled(object + held - 100, 0, 100),
            "shrinking");
    return !GC_REALLOC(object, 0) + unused;
}

/* With collection disabled, only reuse keeps each kind from taking 100 MB. */
static long freeing(long unused)
{
    size_t before = GC_get_heap_size();

    GC_disable();
    for (size_t i = 0; i < 20000; i++) {
        GC_FREE(memset(GC_MALLOC(5000), 1, 5000));
        GC_FREE(memset(GC_MALLOC_UNCOLLECTABLE(5000), 1, 5000));
        if (i % 20 == 0)
            GC_FREE(GC_MALLOC_ATOMIC(100000));
    }
    GC_enable();
    return (GC_get_heap_size() < before + 32 * MIB) + unused;
}

static long batches(long unused)
{
    void **kept = GC_MALLOC(TABLE_SLOTS * sizeof(void *)), **list = NULL;

    for (uintptr_t i = 0; i < TABLE_SLOTS; i++) {
        uintptr_t *object = (void *)(list = list ? list : GC_malloc_many(24));

        list = GC_NEXT(list);
        require(object[1] == 0 && object[2] == 0, "a zeroed object");
        object[0] = object[2] = i;
        kept[i] = object;
    }
    collect_hard();
    for (uintptr_t i = 0; i < TABLE_SLOTS; i++)
        require(((uintptr_t *)kept[i])[0] == i && ((uintptr_t *)kept[i])[2] == i, "whole objects");
    return 1 + unused;
}

struct pair {
    struct pair *other;
    long finalized;
};

static volatile long finalized, notified;

static void count_call(void *object, void *data)
{
    require(++((struct pair *)object)->finalized == 1, "finalizing once");
    require(!data || is_filled(data, 3, 64), "keeping a finalizer's data");
    finalized++;
}

static void check_order(void *object, void *data)
{
    require(!((struct pair *)object)->other->finalized, "finalizing the pointer before its target");
    count_call(object, data);
}

enum shape {
    CHAIN,
    CYCLE,
    UNORDERED_CYCLE,
    SELF,
    IGNORED_SELF,
    CANCELLED
};

NOINLINE static void make_finalizable(enum shape shape)
{
    struct pair *first = GC_NEW(struct pair), *second = GC_NEW(struct pair);
    GC_finalization_proc before = NULL;
    void *data = memset(GC_MALLOC_ATOMIC(64), 3, 64), *data_before = NULL;

    first->other = shape >= SELF ? first : second;
    second->other = shape == CHAIN ? NULL : shape >= SELF ? second : first;
    (shape == UNORDERED_CYCLE ? GC_register_finalizer_no_order
     : shape >= IGNORED_SELF  ? GC_register_finalizer_ignore_self
                              : GC_register_finalizer)(
        first, shape == CHAIN ? check_order : count_call, data, NULL, NULL);
    if (shape == CANCELLED) {
        GC_register_finalizer(first, NULL, NULL, &before, &data_before);
        require(before == count_call && data_before == data, "getting the old finalizer back");
    } else if (shape < SELF) {
        (shape == UNORDERED_CYCLE ? GC_register_finalizer_no_order
                                  : GC_register_finalizer)(second, count_call, NULL, NULL, NULL);
    }
}

/* Returns how many finalizers ran for each pair of objects, allowing for a few survivors. */
static long finalizers(long shape)
{
    GC_set_warn_proc(GC_ignore_warn_proc);
    for (int i = 0; i < COUNT; i++)
        make_finalizable((enum shape)shape);
    for (int i = 0; i < 4; i++)
        collect_hard();
    return (finalized + COUNT - MOST) / COUNT;
}

static void notify(void)
{
    notified++;
}

static long on_demand(long unused)
{
    GC_set_finalize_on_demand(1);
    GC_set_finalizer_notifier(notify);
    require(finalizers(IGNORED_SELF) == 0 && notified && GC_should_invoke_finalizers(), "waiting");
    return (GC_invoke_finalizers() >= MOST && !GC_should_invoke_finalizers()) + unused;
}

static void *revived[COUNT];

static void revive(void *object, void *unused)
{
    (void)unused;
    revived[finalized++] = object;
}

NOINLINE static void make_linked(void **links)
{
    void *object = GC_MALLOC(32);

    links[0] = links[2] = links[3] = object;
    require(GC_general_register_disappearing_link(&links[1], object) == GC_SUCCESS &&
                GC_general_register_disappearing_link(&links[1], object) == GC_DUPLICATE &&
                GC_move_disappearing_link(&links[1], &links[0]) == GC_SUCCESS &&
                GC_move_disappearing_link(&links[1], &links[0]) == GC_NOT_FOUND &&
                GC_register_long_link(&links[2], object) == GC_SUCCESS &&
                GC_general_register_disappearing_link(&links[3], object) == GC_SUCCESS &&
                GC_unregister_disappearing_link(&links[3]) == 1 &&
                GC_unregister_disappearing_link(&links[3]) == 0,
            "registering links");
    GC_register_finalizer(object, revive, NULL, NULL, NULL);
}

static long count_cleared(void **links, size_t which)
{
    long count = 0;

    for (size_t i = 0; i < COUNT; i++)
        count += !links[4 * i + which];
    return count;
}

static long links(long unused)
{
    void **all = GC_MALLOC_ATOMIC(sizeof(void *) * 4 * COUNT);

    for (size_t i = 0; i < COUNT; i++)
        make_linked(all + 4 * i);
    collect_hard();
    require(count_cleared(all, 0) >= MOST && !count_cleared(all, 2), "clearing short links first");
    explicit_bzero(revived, sizeof(revived));
    collect_hard();
    return (count_cleared(all, 2) >= MOST && !count_cleared(all, 3)) + unused;
}

/* Volatile, because the compiler assumes that GC_malloc, like malloc, calls nothing back. */
static volatile size_t refused_bytes;
static volatile long warnings;

static void *refuse(size_t bytes)
{
    refused_bytes = bytes;
    return NULL;
}

static void note_warning(char *format, GC_word argument)
{
    (void)argument;
    warnings += strstr(format, "Out of Memory") != NULL;
}

static long running_out(long unused)
{
    GC_set_max_heap_size(16 * MIB);
    GC_set_oom_fn(refuse);
    GC_set_warn_proc(note_warning);
    require(!GC_MALLOC(64 * MIB) && refused_bytes >= 64 * MIB, "calling the handler");
    require(!GC_MALLOC(SIZE_MAX / 2) && warnings > 0, "a warning");
    churn();
    return 1 + unused;
}

static uintptr_t **table;

static void make_old_table(void)
{
    table = GC_MALLOC(TABLE_SLOTS * sizeof(*table));
    collect_hard();
    start_counting_partial_collections();
}

/* A new object's only pointer gets into the old table through a pipe, or by a plain store. */
static void fill_table(const int *pipe_ends)
{
    for (uintptr_t i = 0; i < TABLE_SLOTS; i += 509) {
        uintptr_t *object = GC_MALLOC(2000);

        *object = i;
        if (pipe_ends)
            require(write(pipe_ends[1], &object, sizeof(object)) == sizeof(object) &&
                        read(pipe_ends[0], &table[i], sizeof(object)) == sizeof(object),
                    "reading into the heap");
        else
            table[i] = object;
    }
    churn();
    churn();
    for (uintptr_t i = 0; i < TABLE_SLOTS; i += 509)
        require(*table[i] == i, "keeping what an old object points to");
}

static long system_calls(long unused)
{
    int ends[2];

    require(pipe(ends) == 0, "pipe");
    make_old_table();
    for (int i = 0; i < 10; i++)
        fill_table(ends);
    return 1 + unused;
}

static char *trap;
static volatile sig_atomic_t faults;

static void on_fault(int number, siginfo_t *details, void *context)
{
    (void)number, (void)context;
    if (details->si_addr != trap || mprotect(trap, 1, PROT_READ | PROT_WRITE) < 0)
        _exit(4);
    faults++;
}

static long own_handler(long unused)
{
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO};

    trap = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    sigaction(SIGSEGV, &action, NULL);
    make_old_table();
    fill_table(NULL);
    *(volatile char *)trap = 1;
    fill_table(NULL);
    return faults + unused;
}

/* A fork, closed descriptors and a write to clear_refs each lose the kernel's record of writes. */
static long lost_tracking(long unused)
{
    int status = -1;

    make_old_table();
    pid_t child = fork();
    fill_table(NULL);
    fill_table(NULL);
    if (child == 0)
        _exit(0);
    require(waitpid(child, &status, 0) == child && status == 0, "going on in a child");
    closefrom(STDERR_FILENO + 1);
    fill_table(NULL);
    collect_hard();
    table[1] = memset(GC_MALLOC(64), 5, 64);
    int fd = open("/proc/self/clear_refs", O_WRONLY | O_CLOEXEC);
    require(fd < 0 || write(fd, "4", 1) == 1, "clearing the soft-dirty bits");
    fill_table(NULL);
    return is_filled(table[1], 5, 64) + unused;
}

#define RING 50000

/* Moves pointers from old object to old object, which incremental marking must not lose. */
static void *shuffle(void *seed)
{
    struct holder {
        uintptr_t *item;
    } **ring = GC_MALLOC(RING * sizeof(void *));
    uint64_t random = (uintptr_t)seed, sum = 0;

    for (uintptr_t i = 0; i < RING; i++)
        *((ring[i] = GC_NEW(struct holder))->item = GC_MALLOC(40)) = i;
    for (int i = 0; i < 40 * RING; i++) {
        random = random * UINT64_C(6364136223846793005) + 1;
        struct holder *a = ring[(random >> 20) % RING], *b = ring[(random >> 40) % RING];
        uintptr_t *copy = GC_MALLOC(40), *old = a->item;

        *copy = *old;
        a->item = b->item;
        b->item = a == b || i % 4 ? old : copy;
    }
    for (size_t i = 0; i < RING; i++)
        sum += *ring[i]->item;
    require(sum == (uint64_t)RING * (RING - 1) / 2, "keeping every item");
    return NULL;
}

static long shuffling(long count)
{
    pthread_t threads[8];

    start_counting_partial_collections();
    for (long i = 0; i < count; i++)
        require(pthread_create(&threads[i], NULL, shuffle, &threads[i]) == 0, "starting a thread");
    for (long i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    return 1;
}

static long late_typed_allocation(long unused)
{
    const char *path = getenv("LATE_LIBRARY");
    void *symbol = path ? dlsym(dlopen(path, RTLD_NOW), "use_typed_allocation") : NULL;
    long (*use)(void);

    require(symbol, "opening LATE_LIBRARY");
    memcpy(&use, &symbol, sizeof(use));
    return use() + unused;
}

const struct command service_commands[] = {
    {"sizes", sizes},
    {"reallocation", reallocation},
    {"freeing", freeing},
    {"batches", batches},
    {"finalizers", finalizers},
    {"on-demand", on_demand},
    {"links", links},
    {"running-out", running_out},
    {"system-calls", system_calls},
    {"own-handler", own_handler},
    {"lost-tracking", lost_tracking},
    {"shuffling", shuffling},
    {"late-typed-allocation", late_typed_allocation},
    {"partial-collections", partial_collections},
    {0},
};
