/* The debugging aids catch the mistakes that embedders make, and say where. */
#include "heap_fixture.h"

#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static void assert_says(const char *text, const char *words)
{
    if (!strstr(text, words))
        fail_msg("'%s' is not in: %s", words, text);
}

static void assert_fault(struct gca_thread *thread, const char *place, const char *cause)
{
    assert_int_equal(gca_verify(thread), -EFAULT);
    assert_says(gca_error(), place);
    assert_says(gca_error(), cause);
}

TEST(stress_collects_at_every_allocation)
{
    for (unsigned every = 1; every < 9; every += 7) {
        FIXTURE(every == 1 ? "appel,stress" : "appel,stress=8", 0);

        grow_list(&f, &f.root[0], 79);
        assert_non_null(gca_allocate_array(thread, f.bytes, MIB));
        assert_int_equal(statistics_of(f.heap).collections, 80 / every);
        assert_true(list_is_whole(f.root[0], 79));
    }
}

TEST(freed_objects_are_poisoned_even_beside_a_pinned_one)
{
    for (int pin = 0; pin < 2; pin++) {
        FIXTURE("appel,poison", 0);

        grow_list(&f, &f.root[0], 1);
        const struct cell *dead = gca_allocate(thread, f.cell);
        assert_true(!pin || gca_pin(thread, f.root[0]) == 0);
        gca_collect(thread, GCA_PARTIAL);
        churn(&f, 256 * KIB);
        assert_int_equal(dead->number, 0xd8d8d8d8d8d8d8d8);
        f.root[1] = dead->next;
        assert_fault(thread, "root 1 of the 8", "read from a freed object");
    }
}

TEST(a_missed_barrier_is_named)
{
    FIXTURE("appel", 0);
    char place[100];

    grow_list(&f, &f.root[0], 1);
    gca_collect(thread, GCA_PARTIAL);
    f.root[0]->item = gca_allocate(thread, f.cell);
    snprintf(place, sizeof(place), "field 'item' (offset 8) of the cell at %p", (void *)f.root[0]);
    assert_fault(thread, place, "without gca_store");
    gca_store(thread, f.root[0], &f.root[0]->item, f.root[0]->item);
    assert_int_equal(gca_verify(thread), 0);
}

TEST(a_missed_root_is_named_where_it_is_stored)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 0);
        struct gca_scope scope;

        f.root[0] = gca_allocate_array(thread, f.vector, 5);
        void *stale = gca_allocate(thread, f.cell);
        gca_collect(thread, GCA_FULL);
        gca_scope_open(thread, &scope, &stale, 1);
        assert_fault(thread, "handle 0 of the 1", "without a handle or a root");
        gca_scope_close(thread, &scope);
        gca_store(thread, f.root[0], (void **)f.root[0] + 3, stale);
        assert_fault(thread, "in element 3 of the vector", "points to a freed object");
    }
}

TEST(other_bad_pointers_are_named)
{
    FIXTURE("semispace", 0);

    grow_list(&f, &f.root[0], 2);
    f.root[1] = (void *)&f.root[0]->item;
    assert_fault(thread, "root 1", "interior pointer");
    f.root[1] = (void *)((char *)gca_allocate_array(thread, f.bytes, MIB) + 32 * KIB);
    assert_fault(thread, "root 1", "interior pointer");
    f.root[1] = NULL;

    void *bytes = gca_allocate_array(thread, f.bytes, 8);
    gca_store(thread, f.root[0], &f.root[0]->next, bytes);
    assert_fault(thread, "field 'next'", "does not declare");
    memset(bytes, 'x', 16);
    assert_fault(thread, "is damaged", "before it lies a bytes");
}

static void expect_abort_on(const char *collector, void (*mistake)(struct fixture *),
                            const char *words)
{
    char message[600] = "";
    int ends[2], status;

    assert_int_equal(pipe(ends), 0);
    FIXTURE(collector, 0);
    pid_t child = fork();
    if (child == 0) {
        signal(SIGABRT, SIG_DFL);
        setrlimit(RLIMIT_CORE, &(struct rlimit){0});
        dup2(ends[1], STDERR_FILENO);
        grow_list(&f, &f.root[0], 2);
        mistake(&f);
        grow_list(&f, &f.root[1], 1);
        _exit(0);
    }
    close(ends[1]);
    assert_true(read(ends[0], message, sizeof(message) - 1) > 0);
    close(ends[0]);
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
    assert_says(message, words);
}

static void expect_abort(void (*mistake)(struct fixture *), const char *words)
{
    expect_abort_on("appel,stress,verify,poison", mistake, words);
}

/* The cell dies before any collection, so only a check at the store can see the mistake. */
static void break_type(struct fixture *f)
{
    void *bytes = gca_allocate(f->thread, f->bytes);

    gca_store(f->thread, f->root[0], &f->root[0]->next, bytes);
    f->root[0] = NULL;
}

static void skip_barrier(struct fixture *f)
{
    void *item = gca_allocate(f->thread, f->cell);

    f->root[0]->item = item;
}

static void store_unrooted_value(struct fixture *f)
{
    void *item = gca_allocate(f->thread, f->cell);

    grow_list(f, &f->root[2], 50);
    gca_store(f->thread, f->root[0], &f->root[0]->item, item);
}

static void store_into_unrooted_object(struct fixture *f)
{
    struct cell *cell = gca_allocate(f->thread, f->cell);
    void *item = gca_allocate(f->thread, f->cell);

    gca_store(f->thread, cell, &cell->item, item);
}

static void keep_unrooted_old_object(struct fixture *f)
{
    struct cell *old = f->root[0]->next;

    grow_list(f, &f->root[2], 2);
    f->root[3] = old;
}

static sem_t attached;

static void *attach_and_stay(void *heap)
{
    struct gca_thread *thread;

    gca_attach(heap, &thread);
    sem_post(&attached);
    pause();
    return NULL;
}

static void be_active_in_two_heaps(struct fixture *f)
{
    struct fixture other;
    pthread_t second;

    open_fixture(&other, "appel", 0);
    sem_init(&attached, 0, 0);
    pthread_create(&second, NULL, attach_and_stay, f->heap);
    sem_wait(&attached);
}

static void allocate_while_blocking(struct fixture *f)
{
    gca_blocking_begin(f->thread);
}

TEST(the_verify_option_stops_the_program_at_its_mistake)
{
    expect_abort(skip_barrier, "field 'item' (offset 8) of the cell");
    expect_abort(store_unrooted_value, "without a handle or a root");
    expect_abort(store_into_unrooted_object, "gca_store was given a freed object");
    expect_abort(keep_unrooted_old_object, "root 3 of the 8");
    expect_abort(be_active_in_two_heaps, "active in another heap");
    expect_abort_on("connectivity,verify", break_type,
                    "gca_store puts a bytes in field 'next' (offset 0) of the cell");
    expect_abort(allocate_while_blocking, "inside a blocking section");
}

RUN_HEAP_TESTS(T(stress_collects_at_every_allocation),
               T(freed_objects_are_poisoned_even_beside_a_pinned_one), T(a_missed_barrier_is_named),
               T(a_missed_root_is_named_where_it_is_stored), T(other_bad_pointers_are_named),
               T(the_verify_option_stops_the_program_at_its_mistake))
