/* The copying collectors' helper threads: they share work, race safely, and never get in the way.
 */
#include "heap_fixture.h"

#include "collectors/copying/copying.h"
#include "system/lines.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

/* Several times what a trace does before it calls helpers. */
#define CELLS 40000

#ifdef __SANITIZE_THREAD__
#define THREADS_MAY_FOLLOW_FORK false
#else
#define THREADS_MAY_FOLLOW_FORK (!lacks_seccomp())
#endif

static uint64_t count_threads(void)
{
    uint64_t threads = 0;

    gca_scan_file("/proc/self", "status", &(struct gca_key){"Threads", &threads}, 1);
    return threads;
}

static const struct gca_workers *workers_of(const struct fixture *f)
{
    return &gca_copying_of(f->heap->collector)->workers;
}

/* root[0] gets two vectors of the same cells, so that two tracers often want the same one. */
static void build_shared_graph(struct fixture *f)
{
    f->root[1] = gca_allocate_array(f->thread, f->vector, CELLS);
    f->root[0] = gca_allocate_array(f->thread, f->vector, CELLS);
    for (uint64_t i = 0; i < CELLS; i++) {
        f->root[2] = NULL;
        assert_true(push_cell(f, f->thread, &f->root[2], i));
        if (i % 16 == 0) {
            void *weak =
                gca_allocate_ephemeron(f->thread, ((void **)f->root[0])[i / 2], f->root[2]);

            gca_store(f->thread, f->root[2], &f->root[2]->item, weak);
        }
        for (int side = 0; side < 2; side++)
            gca_store(f->thread, f->root[side], (void **)f->root[side] + i, f->root[2]);
    }
}

static bool graph_is_whole(const struct fixture *f)
{
    struct cell **first = (void *)f->root[0], **second = (void *)f->root[1];

    for (uint64_t i = 0; i < CELLS; i++)
        if (first[i] != second[i] || first[i]->number != i ||
            (i && first[i]->item && gca_ephemeron_key(f->thread, first[i]->item) != first[i / 2]))
            return false;
    return true;
}

TEST(racing_tracers_copy_or_mark_each_object_once)
{
    static const char *const names[] = {"default,workers=4", "semispace,workers=4",
                                        "older-first:40,workers=4"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        FIXTURE(names[i], 16 * MIB);

        build_shared_graph(&f);
        uint64_t bytes = 2 * GCA_WORD * (CELLS + 1) + CELLS * CELL_BYTES +
                         CELLS / 16 * (sizeof(struct gca_ephemeron) + GCA_WORD);
        for (unsigned round = 0; round < 4 * test_rounds(); round++) {
            gca_collect(thread, round % 2 ? GCA_PARTIAL : GCA_FULL);
            assert_true(graph_is_whole(&f));
            assert_int_equal(statistics_of(f.heap).object_bytes, bytes);
        }
        assert_int_equal(workers_of(&f)->prepared, 4);
        assert_int_equal(gca_verify(thread), 0);
    }
}

static pthread_t collecting_thread;
static atomic_uint traced_here, traced_by_helper;

/* Late in the trace, the collecting thread waits here until a helper has taken some of the rest. */
static void trace_and_wait(struct gca_visitor *visitor, void *owner)
{
    (void)visitor, (void)owner;
    if (!pthread_equal(pthread_self(), collecting_thread))
        traced_by_helper++;
    else if (++traced_here > CELLS / 2 && !traced_by_helper)
        nanosleep(&(struct timespec){.tv_nsec = MILLISECOND}, NULL);
}

/* A binary tree has no slots in the log, so a helper can get work only by stealing it. */
/* NOLINTNEXTLINE(misc-no-recursion): the depth is the logarithm of `leaves`. */
static void grow_tree(struct fixture *f, const struct gca_type *node, const struct gca_type *leaf,
                      struct cell **tree, uint64_t leaves)
{
    struct cell *child = NULL;
    struct gca_scope scope;

    *tree = gca_allocate(f->thread, leaves > 1 ? node : leaf);
    gca_scope_open(f->thread, &scope, &child, 1);
    for (int side = 0; side < 2 && leaves > 1; side++) {
        grow_tree(f, node, leaf, &child, leaves / 2);
        gca_store(f->thread, *tree, (void **)*tree + side, child);
    }
    gca_scope_close(f->thread, &scope);
}

TEST(a_helper_steals_work_and_is_there_for_the_next_collection)
{
    static const struct gca_field fields[] = {{0}, {GCA_WORD}};
    FIXTURE_WITH("default,workers=2", 0, GCA_TRACED_TYPES);
    pthread_t helper;

    collecting_thread = pthread_self();
    grow_tree(&f,
              defined(f.heap, (struct gca_type_description){0, "node", 2 * GCA_WORD, fields, 2}),
              defined(f.heap, (struct gca_type_description){0, "leaf", .tracer = trace_and_wait}),
              &f.root[0], CELLS);
    for (int round = 0; round < 2; round++) {
        traced_here = traced_by_helper = 0;
        gca_collect(thread, GCA_FULL);
        assert_true(traced_by_helper > 0);
        assert_true(round == 0 || pthread_equal(helper, workers_of(&f)->list[1].thread));
        helper = workers_of(&f)->list[1].thread;
    }
}

TEST(a_short_trace_starts_no_thread)
{
    uint64_t before = count_threads();
    FIXTURE("default,workers=4", 0);

    grow_list(&f, &f.root[0], 1000);
    churn(&f, 32 * MIB);
    gca_collect(thread, GCA_FULL);
    assert_true(count_threads() <= before);
}

TEST(idle_helpers_exit_and_come_back)
{
    FIXTURE("default,workers=3", 0);

    build_shared_graph(&f);
    for (int round = 0; round < 2; round++) {
        gca_collect(thread, GCA_FULL);
        assert_true(graph_is_whole(&f) && workers_of(&f)->list[2].joinable);
        for (bool running = round == 0; running; usleep(10000)) {
            pthread_mutex_lock(&gca_copying_of(f.heap->collector)->workers.lock);
            running = workers_of(&f)->list[1].running || workers_of(&f)->list[2].running;
            pthread_mutex_unlock(&gca_copying_of(f.heap->collector)->workers.lock);
        }
    }
}

static void assert_child_succeeds(struct fixture *f, bool (*run)(struct fixture *))
{
    int status;
    pid_t child = fork();

    if (child == 0)
        _exit(run(f) ? EXIT_SUCCESS : EXIT_FAILURE);
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

static bool collect_and_destroy(struct fixture *f)
{
    gca_collect(f->thread, GCA_FULL);
    bool whole = graph_is_whole(f) && count_threads() > 1;
    gca_heap_destroy(f->heap);
    return whole;
}

TEST(a_forked_child_starts_helpers_of_its_own)
{
    if (!THREADS_MAY_FOLLOW_FORK) {
        print_message("neither ThreadSanitizer nor qemu-user allows threads after a fork\n");
        skip();
    }
    FIXTURE("default,workers=2", 0);

    build_shared_graph(&f);
    gca_collect(thread, GCA_FULL);
    assert_child_succeeds(&f, collect_and_destroy);
}

static bool forbid(unsigned call)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };

    return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
           prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(code), code}) ==
               0;
}

/* The count of processors is the first thing that a call for helpers asks, however busy they are.
 */
static bool collect_in_a_sandbox(struct fixture *f)
{
    if (!forbid(SYS_clone) || !forbid(SYS_clone3) || !forbid(SYS_sched_getaffinity))
        return false;
    gca_collect(f->thread, GCA_FULL);
    return graph_is_whole(f);
}

static bool start_a_helper_and_enter_a_sandbox(struct fixture *f)
{
    struct gca_workers *workers = &gca_copying_of(f->heap->collector)->workers;

    workers->count = 2;
    gca_collect(f->thread, GCA_FULL);
    workers->count = GCA_WORKERS_AUTO;
    return workers->list[1].joinable && collect_in_a_sandbox(f);
}

TEST(no_thread_is_started_under_a_seccomp_filter)
{
    skip_without_seccomp();
    FIXTURE("default", 0);

    build_shared_graph(&f);
    assert_child_succeeds(&f, collect_in_a_sandbox);
    if (THREADS_MAY_FOLLOW_FORK)
        assert_child_succeeds(&f, start_a_helper_and_enter_a_sandbox);
}

RUN_HEAP_TESTS(T(a_short_trace_starts_no_thread), T(racing_tracers_copy_or_mark_each_object_once),
               T(a_helper_steals_work_and_is_there_for_the_next_collection),
               T(idle_helpers_exit_and_come_back), T(a_forked_child_starts_helpers_of_its_own),
               T(no_thread_is_started_under_a_seccomp_filter))
