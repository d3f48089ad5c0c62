/* Threads in one heap: buffers, safepoints, blocking sections, shared objects and fork. */
#include "heap_fixture.h"
#include "shadow.h"

#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

#define WORKERS 4
#define SLOTS 64

struct worker {
    struct fixture *f;
    uint64_t number, seed;
    void (*job)(struct worker *worker, struct gca_thread *thread);
    pthread_t id;
    const char *fault;
};

static sem_t arrived, stalled, released;
static atomic_bool finished;

static void wait_for_workers(sem_t *step)
{
    for (int i = 0; i < WORKERS; i++)
        sem_wait(step);
}

static void *run_worker(void *argument)
{
    struct worker *worker = argument;
    struct gca_thread *thread;

    if (gca_attach(worker->f->heap, &thread) < 0) {
        worker->fault = "cannot attach";
        sem_post(&arrived);
        return NULL;
    }
    sem_post(&arrived);
    worker->job(worker, thread);
    gca_detach(thread);
    return NULL;
}

static void start(struct fixture *f, struct worker *workers,
                  void (*job)(struct worker *, struct gca_thread *), uint64_t seed)
{
    sem_init(&arrived, 0, 0);
    sem_init(&stalled, 0, 0);
    sem_init(&released, 0, 0);
    finished = false;
    gca_blocking_begin(f->thread);
    for (uint64_t i = 0; i < WORKERS; i++) {
        workers[i] = (struct worker){f, i, seed * WORKERS + i, job};
        assert_int_equal(pthread_create(&workers[i].id, NULL, run_worker, &workers[i]), 0);
    }
    wait_for_workers(&arrived);
    gca_blocking_end(f->thread);
}

static void join(struct fixture *f, struct worker *workers)
{
    finished = true;
    for (size_t i = 0; i < WORKERS; i++)
        sem_post(&released);
    gca_blocking_begin(f->thread);
    for (size_t i = 0; i < WORKERS; i++)
        pthread_join(workers[i].id, NULL);
    gca_blocking_end(f->thread);
    for (size_t i = 0; i < WORKERS; i++)
        if (workers[i].fault)
            fail_msg("%s: %s", gca_heap_collector(f->heap), workers[i].fault);
    assert_int_equal(gca_verify(f->thread), 0);
}

static void mutate(struct worker *worker, struct gca_thread *thread)
{
    struct shadow *shadow = shadow_new(worker->f->heap, thread, worker->seed);

    for (unsigned round = 0; round < 6 * test_rounds(); round++) {
        shadow_mutate(shadow, 1500);
        shadow_check(shadow, false);
    }
    worker->fault = shadow_fault(shadow);
    shadow_free(shadow);
}

TEST(each_threads_objects_match_its_shadow)
{
    uint64_t seed = random_seed();
    struct worker workers[WORKERS];

    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 6 * MIB);

        start(&f, workers, mutate, seed++);
        join(&f, workers);
    }
}

static pthread_mutex_t slot_locks[SLOTS];

/* Checks a shared list, and replaces it with a new one of a random length. */
static void trade_lists(struct worker *worker, struct gca_thread *thread)
{
    struct cell *list = NULL;
    struct gca_scope scope;

    gca_scope_open(thread, &scope, &list, 1);
    for (int i = 0; i < 3000 && !worker->fault; i++) {
        uint64_t slot = random_below(&worker->seed, SLOTS),
                 count = 1 + random_below(&worker->seed, 60);

        list = NULL;
        for (uint64_t n = 0; n < count; n++)
            if (!push_cell(worker->f, thread, &list, n))
                worker->fault = "the heap is full";
        gca_blocking_begin(thread);
        pthread_mutex_lock(&slot_locks[slot]);
        gca_blocking_end(thread);

        struct cell **table = (void *)worker->f->root[0];
        if (table[slot] && !list_is_whole(table[slot], table[slot]->number + 1))
            worker->fault = "another thread's list was damaged";
        gca_store(thread, table, &table[slot], list);
        pthread_mutex_unlock(&slot_locks[slot]);
    }
    gca_scope_close(thread, &scope);
}

TEST(threads_share_objects_through_the_barrier)
{
    uint64_t seed = random_seed();
    struct worker workers[WORKERS];

    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 2 * MIB);

        f.root[0] = gca_allocate_array(thread, f.vector, SLOTS);
        start(&f, workers, trade_lists, seed++);
        join(&f, workers);
        assert_true(statistics_of(f.heap).collections > 4);
    }
}

/* Even workers only poll, and odd ones only block. */
static void wait_with_a_list(struct worker *worker, struct gca_thread *thread)
{
    struct cell *list = NULL;
    struct gca_scope scope;

    gca_scope_open(thread, &scope, &list, 1);
    for (uint64_t n = 0; n < 100; n++)
        push_cell(worker->f, thread, &list, n);
    for (uint64_t depth = 0; depth < worker->number % 2 * 2; depth++)
        gca_blocking_begin(thread);
    while (!finished) {
        gca_safepoint(thread);
        sched_yield();
    }
    for (uint64_t depth = 0; depth < worker->number % 2 * 2; depth++)
        gca_blocking_end(thread);
    if (!list_is_whole(list, 100))
        worker->fault = "a waiting thread's list was damaged";
    gca_scope_close(thread, &scope);
}

TEST(collections_go_on_while_threads_poll_or_block)
{
    struct worker workers[WORKERS];
    struct gca_thread *again = NULL;
    FIXTURE("semispace,poison", MIB);

    assert_int_equal(gca_attach(f.heap, &again), -EEXIST);
    start(&f, workers, wait_with_a_list, 0);
    churn(&f, 16 * MIB);
    join(&f, workers);
    assert_true(statistics_of(f.heap).collections > 30);
}

static void allocate_to_the_end(struct worker *worker, struct gca_thread *thread)
{
    while (!finished && !worker->fault)
        if (!gca_allocate_array(thread, worker->f->bytes, 500))
            worker->fault = "the heap is full";
}

TEST(a_forked_child_goes_on_alone)
{
    struct worker workers[WORKERS];
    FIXTURE("appel", 2 * MIB);

    grow_list(&f, &f.root[0], 1000);
    start(&f, workers, allocate_to_the_end, 0);
    for (int i = 0; i < 20; i++) {
        int status = -1;
        pid_t child = fork();

        if (child == 0) {
            alarm(60);
            gca_collect(thread, GCA_FULL);
            _exit(!(grow_list(&f, &f.root[1], 5000) == 5000 && list_is_whole(f.root[0], 1000)));
        }
        gca_blocking_begin(thread);
        waitpid(child, &status, 0);
        gca_blocking_end(thread);
        assert_int_equal(status, 0);
    }
    join(&f, workers);
}

/* Imitates a thread that has taken a frame and released the lock, but not yet cleared the frame. */
static void stall_in_a_dirty_frame(struct worker *worker, struct gca_thread *thread)
{
    char *objects[] = {gca_allocate_in(thread, worker->f->cell, 0, 1),
                       worker->number ? NULL : gca_allocate_pinned(thread, worker->f->cell, 0)};

    for (size_t i = 0; i < COUNT_OF(objects) && objects[i]; i++)
        memset(objects[i] + sizeof(struct cell), 0xff, CELL_BYTES);
    sem_post(&stalled);
    sem_wait(&released);
    for (size_t i = 0; i < COUNT_OF(objects) && objects[i]; i++)
        memset(objects[i] + sizeof(struct cell), 0, CELL_BYTES);
}

TEST(a_forked_child_does_not_allocate_in_other_threads_frames)
{
    for (int regions = 0; regions < 2; regions++) {
        struct worker workers[WORKERS];
        FIXTURE(regions ? "regions" : "connectivity", 0);
        int status = -1;

        start(&f, workers, stall_in_a_dirty_frame, 0);
        wait_for_workers(&stalled);
        pid_t child = fork();
        if (child == 0) {
            const struct cell *cell = gca_allocate_in(thread, f.cell, 0, 1);
            const struct cell *pinned = gca_allocate_pinned(thread, f.cell, 0);

            _exit(cell->next || pinned->next);
        }
        waitpid(child, &status, 0);
        join(&f, workers);
        assert_int_equal(status, 0);
    }
}

RUN_HEAP_TESTS(T(each_threads_objects_match_its_shadow),
               T(threads_share_objects_through_the_barrier),
               T(collections_go_on_while_threads_poll_or_block), T(a_forked_child_goes_on_alone),
               T(a_forked_child_does_not_allocate_in_other_threads_frames))
