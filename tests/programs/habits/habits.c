/* habits NAME: a small libgc program with one ordinary habit. It knows nothing of gcadvisor, and
 * fails if an allocation fails or a child does not succeed. */
#include "../commands.h"

#define GC_THREADS
#include <gc/gc.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* Live data is many short lists, so that a stale pointer retains little and peaks repeat. */
enum {
    CELL_BYTES = 128,
    LIST_BYTES = 4096,
    MAX_LISTS = 32768,
    WORKERS = 4
};

static void *volatile lists[MAX_LISTS];
static void *volatile sink;

static void *checked(void *memory)
{
    require(memory != NULL && memory != MAP_FAILED, "allocation");
    return memory;
}

static void *touched(void *memory, size_t bytes)
{
    volatile char *start = checked(memory);

    for (size_t offset = 0; offset < bytes; offset += 4 * KIB)
        start[offset] = 1;
    return memory;
}

/* libgc adds a byte to every request. */
static void *new_list(size_t cell_bytes)
{
    void *head = NULL;

    for (size_t bytes = 0; bytes < LIST_BYTES; bytes += cell_bytes) {
        void **cell = checked(GC_MALLOC(cell_bytes - 1));
        *cell = head;
        head = cell;
    }
    return head;
}

/* Allocates `total_bytes`, of which the latest `live_bytes` stay reachable. */
static void churn(size_t live_bytes, size_t total_bytes)
{
    static size_t next;

    for (size_t bytes = 0; bytes < total_bytes; bytes += LIST_BYTES)
        lists[next++ % (live_bytes / LIST_BYTES)] = new_list(CELL_BYTES);
}

static void make_garbage(size_t total_bytes)
{
    for (size_t bytes = 0; bytes < total_bytes; bytes += LIST_BYTES)
        sink = new_list(CELL_BYTES);
}

static void drop_lists(void)
{
    for (size_t i = 0; i < MAX_LISTS; i++)
        lists[i] = NULL;
}

static void use_malloc(size_t bytes)
{
    static void *volatile block;

    block = touched(malloc(bytes), bytes);
    (void)block;
}

static pid_t start(const char *habit)
{
    char program[] = "/proc/self/exe", name[32];
    pid_t child;

    snprintf(name, sizeof name, "%s", habit);
    require(posix_spawn(&child, program, NULL, NULL, (char *[]){program, name, NULL}, environ) == 0,
            "starting a child");
    return child;
}

static void join(pid_t child)
{
    int status;

    require(waitpid(child, &status, 0) == child && status == 0, "a child");
}

/* Someone who does not allocate from this heap wants memory later. */

static void steady(void)
{
    churn(24 * MIB, 200 * MIB);
}

static void only_malloc(void)
{
    use_malloc(100 * MIB);
}

static void then_malloc(void)
{
    steady();
    only_malloc();
}

static void then_memfd(void)
{
    static const char block[64 * KIB];

    churn(8 * MIB, 300 * MIB);
    int file = memfd_create("output", MFD_CLOEXEC);
    for (size_t bytes = 0; bytes < 80 * MIB; bytes += sizeof block)
        require(write(file, block, sizeof block) == (ssize_t)sizeof block, "writing");
}

static void then_libgc_child(void)
{
    churn(6 * MIB, 200 * MIB);
    join(start("high-divisor"));
}

static void spike_then_malloc(void)
{
    churn(48 * MIB, 48 * MIB);
    drop_lists();
    churn(2 * MIB, 400 * MIB);
    only_malloc();
}

static void growing_then_child(void)
{
    for (size_t i = 0; i < 64 * MIB / LIST_BYTES; i++) {
        lists[i] = new_list(CELL_BYTES);
        make_garbage((size_t)2 * LIST_BYTES);
    }
    join(start("only-malloc"));
}

/* Garbage owns memory outside the heap. */

static void free_buffer(void *owner, void *buffer)
{
    (void)owner;
    free(buffer);
}

static void unmap_buffer(void *owner, void *buffer)
{
    require(munmap(buffer, *(size_t *)owner) == 0, "munmap");
}

static void drop_owners(int count, size_t buffer_bytes, size_t garbage_bytes)
{
    for (int i = 0; i < count; i++) {
        void *buffer = touched(malloc(buffer_bytes), buffer_bytes);
        GC_REGISTER_FINALIZER(checked(GC_MALLOC(32)), free_buffer, buffer, NULL, NULL);
        make_garbage(garbage_bytes);
    }
}

/* These are too small for malloc to map, so it keeps them after they are freed. */
static void small_buffers(void)
{
    use_malloc(32 * MIB);
    drop_owners(40000, 16 * KIB, 4 * KIB);
}

static void mapped_buffers(void)
{
    use_malloc(32 * MIB);
    for (int i = 0; i < 200; i++) {
        size_t *owner = checked(GC_MALLOC_ATOMIC(sizeof *owner));
        *owner = 2 * MIB;
        void *buffer =
            mmap(NULL, *owner, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        GC_REGISTER_FINALIZER(owner, unmap_buffer, touched(buffer, *owner), NULL, NULL);
        make_garbage(128 * KIB);
    }
}

static void buffers_beside_heap(void)
{
    churn(48 * MIB, 48 * MIB);
    drop_owners(4000, 64 * KIB, 64 * KIB);
}

/* No finalizer shows what an object owns: the program frees a buffer once its link is cleared. */
static void weak_buffers(void)
{
    enum {
        COUNT = 3000
    };
    static struct entry {
        void *owner, *buffer;
    } * entries;

    use_malloc(32 * MIB);
    entries = checked(calloc(COUNT, sizeof *entries));
    for (struct entry *entry = entries; entry < entries + COUNT; entry++) {
        entry->buffer = touched(malloc(256 * KIB), 256 * KIB);
        entry->owner = checked(GC_MALLOC(32));
        GC_GENERAL_REGISTER_DISAPPEARING_LINK(&entry->owner, entry->owner);
        make_garbage(48 * KIB);
        for (struct entry *old = entries; old < entry; old++) {
            if (old->buffer && !old->owner) {
                free(old->buffer);
                old->buffer = NULL;
            }
        }
    }
}

static void late_buffers(void)
{
    churn(4 * MIB, 200 * MIB);
    drop_owners(1000, 512 * KIB, 64 * KIB);
}

static void close_file(void *owner, void *unused)
{
    (void)unused;
    close(*(int *)owner);
}

/* A file in memory is charged to the cgroup, but is no part of the process. */
static void file_buffers(void)
{
    static const char block[256 * KIB];

    use_malloc(64 * MIB);
    make_garbage(32 * MIB);
    for (int i = 0; i < 1000; i++) {
        int *file = checked(GC_MALLOC_ATOMIC(sizeof *file));

        *file = memfd_create("buffer", MFD_CLOEXEC);
        require(write(*file, block, sizeof block) == (ssize_t)sizeof block, "writing");
        GC_REGISTER_FINALIZER(file, close_file, NULL, NULL, NULL);
        make_garbage(32 * KIB);
    }
}

/* The program drives collection. */

static void disabled_frames(void)
{
    for (int frame = 0; frame < 12; frame++) {
        GC_disable();
        churn(8 * MIB, 40 * MIB);
        GC_enable();
        GC_collect_a_little();
    }
}

static void collect_then_malloc(void)
{
    churn(16 * MIB, 300 * MIB);
    GC_gcollect();
    only_malloc();
}

/* libgc unmaps a block only once it has stayed free for a collection or two. */
static void unmap_then_malloc(void)
{
    churn(48 * MIB, 200 * MIB);
    drop_lists();
    for (int i = 0; i < 3; i++)
        GC_gcollect_and_unmap();
    only_malloc();
}

static void high_divisor(void)
{
    GC_set_free_space_divisor(20);
    churn(32 * MIB, 96 * MIB);
    use_malloc(16 * MIB);
}

/* Several processes share the limit. */

/* Each worker says when it has done its work, and then idles until all have. */
static void run_workers(bool in_turn, void (*work)(void))
{
    int done[2], leave[2], reports[WORKERS];
    pid_t workers[WORKERS];
    char byte;

    require(pipe(leave) == 0, "pipe");
    for (int i = 0; i < WORKERS; i++) {
        require(pipe(done) == 0 && (workers[i] = fork()) >= 0, "fork");
        if (workers[i] == 0) {
            require(dup2(leave[0], STDIN_FILENO) >= 0 && dup2(done[1], STDOUT_FILENO) >= 0, "dup2");
            close(leave[1]);
            work();
            _exit(0);
        }
        close(done[1]);
        reports[i] = done[0];
        require(!in_turn || read(reports[i], &byte, 1) == 1, "a worker");
    }
    for (int i = 0; i < WORKERS; i++)
        require(in_turn || read(reports[i], &byte, 1) == 1, "a worker");
    close(leave[1]);
    for (int i = 0; i < WORKERS; i++)
        join(workers[i]);
}

static void report_and_idle(void)
{
    char byte;

    require(write(STDOUT_FILENO, "\n", 1) == 1, "reporting");
    require(read(STDIN_FILENO, &byte, 1) >= 0, "idling");
}

static void serve_requests(void)
{
    make_garbage(80 * MIB);
    use_malloc(16 * MIB);
    report_and_idle();
}

static void forked_workers(void)
{
    churn(8 * MIB, 200 * MIB);
    run_workers(false, serve_requests);
}

static void work_then_idle(void)
{
    churn(8 * MIB, 80 * MIB);
    report_and_idle();
}

static void become_new_program(void)
{
    execl("/proc/self/exe", "habits", "work-then-idle", NULL);
    require(false, "exec");
}

static void idle_in_turn(void)
{
    run_workers(true, become_new_program);
}

/* Objects have sizes or lifetimes that suit one allocator better than another. */

static void churn_buffers(size_t buffer_bytes, size_t live_bytes, size_t total_bytes)
{
    for (size_t i = 0; i < total_bytes / buffer_bytes; i++)
        lists[i % (live_bytes / buffer_bytes)] =
            memset(checked(GC_MALLOC_ATOMIC(buffer_bytes)), 1, buffer_bytes);
}

static void megabyte_buffers(void)
{
    churn_buffers(MIB, 40 * MIB, 2500 * MIB);
}

static void live_17k(void)
{
    churn_buffers(17 * KIB, 64 * MIB, 64 * MIB);
    make_garbage(500 * MIB);
}

static void live_33k(void)
{
    churn_buffers(33 * KIB, 64 * MIB, 64 * MIB);
    make_garbage(500 * MIB);
}

/* Only the pages that the program writes are resident, unless they are huge. */
static void sparse_buffer(void)
{
    static char *volatile table;

    churn(16 * MIB, 64 * MIB);
    table = checked(GC_MALLOC_ATOMIC(256 * MIB));
    for (size_t offset = 0; offset < 256 * MIB; offset += 256 * KIB)
        table[offset] = 1;
    churn(16 * MIB, 400 * MIB);
}

/* One survivor in every 16 KiB pins a quarter of libgc's blocks, and all blocks that are larger. */
static void sparse_survivors(void)
{
    const size_t count = 64 * MIB / LIST_BYTES;

    churn(64 * MIB, 64 * MIB);
    for (size_t i = 0; i < count; i++) {
        if (i % 4 == 0)
            *(void **)lists[i] = NULL;
        else
            lists[i] = NULL;
    }
    for (size_t i = 0; i < 300 * MIB / LIST_BYTES; i++)
        lists[count + i % (24 * MIB / LIST_BYTES)] = new_list(512);
}

/* Each phase leaves a few survivors in blocks that no later phase can use. */
static void size_phases(void)
{
    size_t kept = 0;

    for (size_t bytes = 32; bytes <= 1024; bytes += 32)
        for (size_t i = 0; i < 8 * MIB / bytes; i++)
            *(i % 64 ? &sink : &lists[kept++ % MAX_LISTS]) = checked(GC_MALLOC(bytes - 1));
    only_malloc();
}

static pthread_barrier_t pool_barrier;

static void *allocate_a_little_of_each_size(void *unused)
{
    for (size_t bytes = 16; bytes <= 384; bytes += 16)
        sink = checked(GC_MALLOC(bytes - 1));
    pthread_barrier_wait(&pool_barrier);
    pause();
    return unused;
}

/* Each thread has a partly used block for each size. */
static void thread_pool(void)
{
    const unsigned threads = 64;
    pthread_t thread;

    churn(4 * MIB, 32 * MIB);
    pthread_barrier_init(&pool_barrier, NULL, threads + 1);
    for (unsigned i = 0; i < threads; i++)
        require(pthread_create(&thread, NULL, allocate_a_little_of_each_size, NULL) == 0,
                "a thread");
    pthread_barrier_wait(&pool_barrier);
    only_malloc();
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } habits[] = {
        {"steady", steady},
        {"then-malloc", then_malloc},
        {"then-memfd", then_memfd},
        {"then-libgc-child", then_libgc_child},
        {"spike-then-malloc", spike_then_malloc},
        {"growing-then-child", growing_then_child},
        {"small-buffers", small_buffers},
        {"mapped-buffers", mapped_buffers},
        {"buffers-beside-heap", buffers_beside_heap},
        {"weak-buffers", weak_buffers},
        {"late-buffers", late_buffers},
        {"disabled-frames", disabled_frames},
        {"collect-then-malloc", collect_then_malloc},
        {"unmap-then-malloc", unmap_then_malloc},
        {"high-divisor", high_divisor},
        {"forked-workers", forked_workers},
        {"idle-in-turn", idle_in_turn},
        {"megabyte-buffers", megabyte_buffers},
        {"live-17k", live_17k},
        {"live-33k", live_33k},
        {"sparse-buffer", sparse_buffer},
        {"sparse-survivors", sparse_survivors},
        {"file-buffers", file_buffers},
        {"size-phases", size_phases},
        {"thread-pool", thread_pool},
        /* The habits above start these as children. */
        {"only-malloc", only_malloc},
        {"work-then-idle", work_then_idle},
    };

    GC_INIT();
    for (size_t i = 0; argc == 2 && i < COUNT_OF(habits); i++) {
        if (strcmp(habits[i].name, argv[1]) == 0) {
            habits[i].run();
            return 0;
        }
    }
    fputs("Name one habit:\n", stderr);
    for (size_t i = 0; i < COUNT_OF(habits); i++)
        fprintf(stderr, "  %s\n", habits[i].name);
    return 2;
}
