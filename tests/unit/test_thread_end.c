/* Threads that end while they are attached. A fault here shows as a hang, or in a sanitizer. */
#include "coroutine.h"
#include "heap/heap.h"

#include <limits.h>
#include <semaphore.h>
#include <sys/wait.h>
#include <unistd.h>

enum ending {
    BY_RETURN,
    BY_EXIT,
    BY_CANCELLATION,
    ENDINGS
};

struct worker {
    struct fixture *fixture, *second;
    enum ending ending;
    bool blocking, intact;
    unsigned rounds; /* that its own destructor waits */
    struct gca_thread *thread;
    struct gca_scope scope, *opened;
    bool thread_local_scope;
    struct cell *cell;
    sem_t ready, proceed;
    pthread_t id;
};

static void start(struct worker *worker, void *(*run)(void *))
{
    sem_init(&worker->ready, 0, 0);
    sem_init(&worker->proceed, 0, 0);
    assert_int_equal(pthread_create(&worker->id, NULL, run, worker), 0);
}

static void run_to_end(struct worker *worker, void *(*run)(void *))
{
    gca_blocking_begin(worker->fixture->thread);
    start(worker, run);
    pthread_join(worker->id, NULL);
    gca_blocking_end(worker->fixture->thread);
}

static bool has_only_caller(const struct fixture *fixture)
{
    return &fixture->heap->world.mutators.first->thread == fixture->thread &&
           !fixture->heap->world.mutators.first->link.next && fixture->heap->world.running == 1;
}

/* Cancellation skips the frame's epilogue, which would leave AddressSanitizer's red zones set. */
__attribute__((no_sanitize("address"))) static void *end_with_open_scope(void *argument)
{
    struct worker *worker = argument;
    struct gca_thread *thread, *second;
    struct gca_scope scope;

    if (worker->second) {
        gca_attach(worker->second->heap, &second);
        gca_blocking_begin(second);
    }
    gca_attach(worker->fixture->heap, &thread);
    struct cell *cell = new_cell(worker->fixture, thread, 0);
    gca_scope_open(thread, &scope, &cell, 1);
    worker->fixture->root[0] = gca_allocate_ephemeron(thread, cell, NULL);
    if (worker->ending == BY_CANCELLATION) {
        pthread_cancel(pthread_self());
        gca_collect(thread, GCA_FULL);
    }
    if (worker->blocking)
        gca_blocking_begin(thread);
    if (worker->ending == BY_EXIT)
        pthread_exit(NULL);
    pthread_testcancel();
    return NULL;
}

/* It runs with the heap's lock held, which a cancellation here would never release. */
static void reach_cancellation_point(const struct gca_collection_event *event, void *data)
{
    (void)event, (void)data;
    pthread_testcancel();
}

TEST(a_thread_is_detached_from_every_heap_however_it_ends)
{
    static const char *const collectors[] = {"default", "sticky,precise"};
    struct fixture second;

    open_fixture(&second, "default", 16 * MIB);
    gca_blocking_begin(second.thread);
    for (size_t i = 0; i < COUNT_OF(collectors); i++)
        for (unsigned way = 0; way < 2 * ENDINGS; way++) {
            FIXTURE(checked(collectors[i]), 16 * MIB);
            struct worker worker = {&f, &second, way / 2, way % 2};

            f.heap->on_collection = reach_cancellation_point;
            run_to_end(&worker, end_with_open_scope);
            assert_true(has_only_caller(&f));
            assert_true(referent_dies(&f));
        }
    gca_blocking_end(second.thread);
    assert_true(has_only_caller(&second));
    close_fixture(&second);
}

static void *attach_and_wait(void *argument)
{
    struct worker *worker = argument;

    gca_attach(worker->fixture->heap, &worker->thread);
    sem_post(&worker->ready);
    sem_wait(&worker->proceed);
    return NULL;
}

TEST(a_waiting_collection_goes_on_when_the_thread_ends)
{
    FIXTURE("default", 16 * MIB);
    struct worker worker = {&f};

    start(&worker, attach_and_wait);
    sem_wait(&worker.ready);
    sem_post(&worker.proceed);
    gca_collect(thread, GCA_FULL);
    pthread_join(worker.id, NULL);
    assert_true(has_only_caller(&f));
}

TEST(the_heap_may_be_destroyed_first)
{
    struct fixture gone;
    struct worker worker = {&gone};

    open_fixture(&gone, "default", 16 * MIB);
    start(&worker, attach_and_wait);
    sem_wait(&worker.ready);
    close_fixture(&gone);
    FIXTURE("default", 16 * MIB);
    sem_post(&worker.proceed);
    pthread_join(worker.id, NULL);
    assert_true(has_only_caller(&f));
}

TEST(a_detach_by_the_thread_that_joins_does_nothing)
{
    FIXTURE("default", 16 * MIB);
    struct worker ended = {&f}, next = {&f};

    start(&ended, attach_and_wait);
    sem_post(&ended.proceed);
    pthread_join(ended.id, NULL);
    /* This one is likely to get the same address. */
    start(&next, attach_and_wait);
    sem_wait(&next.ready);
    gca_detach(ended.thread);
    assert_int_equal(f.heap->world.running, 2);
    sem_post(&next.proceed);
    pthread_join(next.id, NULL);
    assert_true(has_only_caller(&f));
}

static pthread_key_t program_key;

static void detach_in_destructor(void *argument)
{
    struct worker *worker = argument;

    if (worker->rounds) {
        worker->rounds--;
        pthread_setspecific(program_key, worker);
        return;
    }
    /* With `intact` preset, it only detaches. */
    if (!worker->intact) {
        disturb(worker->fixture, worker->thread);
        worker->intact = worker->cell->number == 42;
        gca_scope_close(worker->thread, worker->opened);
    }
    gca_detach(worker->thread);
}

static void *leave_it_to_destructor(void *argument)
{
    static _Thread_local struct gca_scope thread_local_scope;
    struct worker *worker = argument;

    gca_attach(worker->fixture->heap, &worker->thread);
    worker->cell = new_cell(worker->fixture, worker->thread, 42);
    worker->opened = worker->thread_local_scope ? &thread_local_scope : &worker->scope;
    gca_scope_open(worker->thread, worker->opened, &worker->cell, 1);
    pthread_setspecific(program_key, worker);
    return NULL;
}

TEST(the_programs_destructor_may_use_the_heap_and_detach)
{
    FIXTURE(checked("default"), 16 * MIB);

    assert_int_equal(pthread_key_create(&program_key, detach_in_destructor), 0);
    /* In the last of these rounds, the library has already detached the thread. */
    for (unsigned rounds = 0; rounds < PTHREAD_DESTRUCTOR_ITERATIONS - 1; rounds++) {
        struct worker worker = {&f, .rounds = rounds, .intact = rounds == 2,
                                .thread_local_scope = rounds == 0};

        run_to_end(&worker, leave_it_to_destructor);
        assert_true(worker.intact);
        assert_true(has_only_caller(&f));
    }
    pthread_key_delete(program_key);
}

/* A cancelled thread's stack is reused before the library can know. This does the same by hand. */
TEST(a_blocking_threads_scopes_may_turn_to_garbage)
{
    uint64_t seed = random_seed();

    FOR_EACH_COLLECTOR(name) {
        FIXTURE(checked(*name), 16 * MIB);
        struct worker worker = {&f};
        uintptr_t stack[32];

        grow_list(&f, &f.root[0], 100);
        start(&worker, attach_and_wait);
        sem_wait(&worker.ready);
        gca_scope_open(worker.thread, (void *)stack, NULL, 0);
        gca_blocking_begin(worker.thread);
        for (unsigned round = 0; round < 12 * test_rounds(); round++) {
            for (size_t i = 0; i < COUNT_OF(stack); i++) {
                const uintptr_t words[] = {
                    random_below(&seed, 4),
                    random_below(&seed, UINT64_C(1) << 44) * 8,
                    (uintptr_t)&stack[random_below(&seed, 8) * 3],
                    (uintptr_t)f.root[0] + 4 * random_below(&seed, 64) - 128,
                    (uintptr_t)worker.thread,
                };
                /* Most words have the form of their place in a scope, so that it is followed. */
                uint64_t kind = i >= 24 ? 3 : i % 3 == 2 ? 0 : 2;

                stack[i] = words[random_below(&seed, 4) ? kind : random_below(&seed, 5)];
                if (i < 24 && i % 3 == 1 && random_below(&seed, 2))
                    stack[i] = (uintptr_t)&stack[24 + random_below(&seed, 4)];
            }
            gca_collect(thread, round % 2 ? GCA_FULL : GCA_PARTIAL);
            assert_true(list_is_whole(f.root[0], 100));
        }
        sem_post(&worker.proceed);
        pthread_join(worker.id, NULL);
    }
}

static void *collect_and_exit(void *fixture)
{
    struct gca_thread *thread;

    gca_attach(((struct fixture *)fixture)->heap, &thread);
    gca_collect(thread, GCA_FULL);
    _exit(0);
}

TEST(the_main_thread_may_end_first)
{
    static struct fixture fixture;
    pthread_t other;
    int status;
    pid_t child = fork();

    if (child == 0) {
        open_fixture(&fixture, "default", 16 * MIB);
        pthread_create(&other, NULL, collect_and_exit, &fixture);
        pthread_exit(NULL);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

RUN_HEAP_TESTS(T(the_main_thread_may_end_first),
               T(a_thread_is_detached_from_every_heap_however_it_ends),
               T(a_waiting_collection_goes_on_when_the_thread_ends),
               T(the_heap_may_be_destroyed_first),
               T(a_detach_by_the_thread_that_joins_does_nothing),
               T(the_programs_destructor_may_use_the_heap_and_detach),
               T(a_blocking_threads_scopes_may_turn_to_garbage))
