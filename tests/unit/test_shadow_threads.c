/*
 * Several shadow graphs in one heap. In each round a new thread takes over each shadow, with its
 * suspended fibers, and most threads end without detaching.
 */
#include "shadow_fixture.h"

#include <pthread.h>

#define SHADOWS 3
#define ROUNDS 3

/* The sanitizers' allocators may be locked in a child that was forked beside running threads. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define CAN_FORK false
#else
#define CAN_FORK (!lacks_seccomp())
#endif

enum ending {
    DETACHES,
    RETURNS,
    RETURNS_WHILE_BLOCKING,
    EXITS_IN_A_SCOPE,
    EXITS_IN_A_SCOPE_WHILE_BLOCKING,
    ENDINGS
};

struct trial {
    struct heap_plan heap;
    unsigned steps;       /* of each thread, on average */
    size_t extra_objects; /* for shadow_enlarge */
};

struct worker {
    struct gca_heap *heap;
    struct shadow *shadow;
    const struct gca_type *garbage;
    unsigned steps;
    enum ending ending;
    bool forks;
    pthread_t id;
    const char *fault;
};

/* The handle's object must die with the thread. */
static void end(const struct worker *worker, struct gca_thread *thread)
{
    bool exits = worker->ending >= EXITS_IN_A_SCOPE;
    void *handle = gca_allocate(thread, worker->garbage);
    struct gca_scope scope;

    gca_scope_open(thread, &scope, &handle, 1);
    if (!exits)
        gca_scope_close(thread, &scope);
    if (worker->ending == DETACHES)
        gca_detach(thread);
    if (worker->ending == RETURNS_WHILE_BLOCKING ||
        worker->ending == EXITS_IN_A_SCOPE_WHILE_BLOCKING)
        gca_blocking_begin(thread);
    if (exits)
        pthread_exit(NULL);
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct gca_thread *thread;

    if (gca_attach(worker->heap, &thread) < 0) {
        worker->fault = "cannot attach";
        return NULL;
    }
    shadow_move(worker->shadow, thread);
    shadow_mutate(worker->shadow, worker->steps);
    shadow_check_walk(worker->shadow);
    if (worker->forks && !is_sound_after_a_fork(worker->shadow, thread, worker->steps / 2))
        worker->fault = "the child failed";
    shadow_mutate(worker->shadow, worker->steps);
    end(worker, thread);
    return NULL;
}

static void run_round(struct shadowed_heap *h, struct shadow **shadows,
                      const struct gca_type *garbage, unsigned steps, uint64_t *seed)
{
    struct worker workers[SHADOWS];

    gca_blocking_begin(h->thread);
    for (size_t i = 0; i < SHADOWS; i++) {
        workers[i] = (struct worker){h->heap, shadows[i], garbage};
        workers[i].steps = (unsigned)random_below(seed, steps);
        workers[i].ending = (enum ending)random_below(seed, ENDINGS);
        workers[i].forks = random_below(seed, (uint64_t)SHADOWS * ROUNDS) == 0 && CAN_FORK;
        assert_int_equal(pthread_create(&workers[i].id, NULL, work, &workers[i]), 0);
    }
    for (size_t i = 0; i < SHADOWS; i++)
        pthread_join(workers[i].id, NULL);
    gca_blocking_end(h->thread);
    for (size_t i = 0; i < SHADOWS; i++) {
        shadow_move(shadows[i], h->thread);
        assert_sound(shadows[i]);
        if (workers[i].fault)
            fail_msg("%s", workers[i].fault);
    }
}

static void run_on(const char *name, const struct trial *trial, uint64_t seed)
{
    struct shadowed_heap h;
    struct shadow *shadows[SHADOWS];

    if (!is_selected(name))
        return;
    open_shadowed_heap(&h, name, &trial->heap, seed);
    const struct gca_type *garbage =
        defined(h.heap, (struct gca_type_description){.name = "garbage", .bytes = 8});
    for (size_t i = 0; i < SHADOWS; i++) {
        shadows[i] = shadow_new(h.heap, h.thread, random_below(&seed, UINT64_MAX));
        shadow_allow_finalizers(shadows[i]);
        if (trial->extra_objects)
            shadow_enlarge(shadows[i], trial->extra_objects);
    }
    for (unsigned round = 1; round <= ROUNDS * length_of_run(trial->extra_objects); round++) {
        run_round(&h, shadows, garbage, trial->steps, &seed);
        if (round % ROUNDS == 0)
            assert_only_the_reachable_survive(&h, shadows, SHADOWS, 0);
    }
    assert_int_equal(gca_verify(h.thread), 0);
    for (size_t i = 0; i < SHADOWS; i++)
        shadow_free(shadows[i]);
    close_shadowed_heap(&h);
}

TEST(on_every_collector)
{
    const struct trial trial = {{"poison", 4 * MIB, 0, ALL_FEATURES}, 1000};
    uint64_t seed = random_seed();

    FOR_EACH_COLLECTOR(name)
        if (is_sampled(++seed))
            run_on(*name, &trial, seed);
}

TEST(in_a_heap_that_is_traced_in_parallel)
{
    const struct trial trial = {{"poison", 10 * MIB, PRECISE_FEATURES, ALL_FEATURES}, 4000, 3000};
    uint64_t seed = random_seed();

    for (unsigned i = 0; i < test_rounds(); i++)
        run_on("default,workers=3", &trial, seed++);
}

RUN_HEAP_TESTS(SHADOW_TEST(on_every_collector), SHADOW_TEST(in_a_heap_that_is_traced_in_parallel))
