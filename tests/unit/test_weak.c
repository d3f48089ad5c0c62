/* Weak references, ephemerons and finalizers. */
#include "heap_fixture.h"

#include "heap/heap.h"

#include <pthread.h>
#include <stdatomic.h>

static struct cell *new_cell(struct fixture *f, uint64_t number)
{
    struct cell *cell = gca_allocate(f->thread, f->cell);

    assert_non_null(cell);
    cell->number = number;
    return cell;
}

TEST(a_weak_reference_follows_its_object_and_then_clears)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 4 * MIB);

        f.root[0] = new_cell(&f, 5);
        f.root[1] = gca_allocate_ephemeron(thread, f.root[0], NULL);
        churn(&f, 16 * MIB);
        assert_ptr_equal(gca_ephemeron_key(thread, f.root[1]), f.root[0]);
        assert_int_equal(gca_tag_of(f.root[1]), GCA_EPHEMERON_TAG);
        f.root[0] = NULL;
        gca_collect(thread, GCA_FULL);
        assert_null(gca_ephemeron_key(thread, f.root[1]));
    }
}

TEST(a_value_that_points_to_its_key_keeps_neither)
{
    FIXTURE("appel,stress,poison,verify", 0);

    f.root[0] = new_cell(&f, 0);
    struct cell *value = new_cell(&f, 1);
    gca_store(thread, value, &value->next, f.root[0]);
    f.root[1] = gca_allocate_ephemeron(thread, f.root[0], value);
    gca_collect(thread, GCA_FULL);
    assert_true(list_is_whole(gca_ephemeron_value(thread, f.root[1]), 2));
    f.root[0] = NULL;
    gca_collect(thread, GCA_FULL);
    assert_true(!gca_ephemeron_key(thread, f.root[1]) && !gca_ephemeron_value(thread, f.root[1]));
}

/* The list runs against the chain, so a collector that iterated to a fixpoint would take hours. */
TEST(a_long_chain_of_ephemerons)
{
    const uint64_t count = 300000;
    FIXTURE("default", 0);

    f.root[0] = f.root[1] = new_cell(&f, 0);
    for (uint64_t i = 0; i < count; i++) {
        assert_true(push_cell(&f, thread, &f.root[2], i));
        f.root[3] = new_cell(&f, i + 1);
        void *ephemeron = gca_allocate_ephemeron(thread, f.root[1], f.root[3]);
        gca_store(thread, f.root[2], &f.root[2]->item, ephemeron);
        f.root[1] = f.root[3];
    }
    f.root[1] = f.root[3] = NULL;
    gca_collect(thread, GCA_FULL);
    for (const struct cell *cell = f.root[2]; cell; cell = cell->next)
        assert_int_equal(((struct cell *)gca_ephemeron_value(thread, cell->item))->number,
                         cell->number + 1);
    f.root[0] = NULL;
    gca_collect(thread, GCA_FULL);
    for (const struct cell *cell = f.root[2]; cell; cell = cell->next)
        assert_null(gca_ephemeron_value(thread, cell->item));
}

static void revive(struct gca_thread *thread, void *object, void *data)
{
    struct fixture *f = data;

    f->root[2] = object;
    gca_collect(thread, GCA_FULL);
}

TEST(a_finalizer_runs_once_on_request_and_may_revive_its_object)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 4 * MIB);

        grow_list(&f, &f.root[0], 100);
        f.root[1] = gca_allocate_ephemeron(thread, f.root[0], NULL);
        assert_int_equal(gca_add_finalizer(thread, f.root[0], revive, &f), 0);
        churn(&f, 8 * MIB);
        assert_int_equal(gca_run_finalizers(thread), 0);

        f.root[0] = NULL;
        gca_collect(thread, GCA_FULL);
        assert_int_equal(f.last.pending_finalizers, 1);
        assert_null(gca_ephemeron_key(thread, f.root[1]));
        churn(&f, 8 * MIB);
        assert_null(f.root[2]);
        assert_int_equal(gca_run_finalizers(thread), 1);
        assert_true(list_is_whole(f.root[2], 100));

        f.root[1] = f.root[2] = NULL;
        gca_collect(thread, GCA_FULL);
        assert_int_equal(gca_run_finalizers(thread), 0);
        assert_int_equal(statistics_of(f.heap).object_bytes, 0);
    }
}

static void add_number(struct gca_thread *thread, void *object, void *data)
{
    (void)thread;
    *(uint64_t *)data += ((struct cell *)object)->next->number;
}

TEST(a_cycle_of_finalizable_objects_is_finalized_whole)
{
    FIXTURE("appel,poison", 0);
    uint64_t sum = 0;

    grow_list(&f, &f.root[0], 10);
    struct cell *cell = f.root[0];
    for (;; cell = cell->next) {
        assert_int_equal(gca_add_finalizer(thread, cell, add_number, &sum), 0);
        if (!cell->next)
            break;
    }
    gca_store(thread, cell, &cell->next, f.root[0]);
    assert_int_equal(gca_add_finalizer(thread, &sum, add_number, &sum), -EINVAL);
    f.root[0] = NULL;
    gca_collect(thread, GCA_PARTIAL);
    assert_int_equal(gca_run_finalizers(thread), 10);
    assert_int_equal(sum, 45);
}

/* Leaves the key in root[0]. The value is a list of `length` cells that only the ephemeron holds.
 */
static void set_new_entry(struct fixture *f, struct cell *const *ephemeron, uint64_t length)
{
    f->root[0] = new_cell(f, length);
    grow_list(f, &f->root[2], length);
    gca_set_ephemeron(f->thread, *ephemeron, f->root[0], f->root[2]);
    f->root[2] = NULL;
}

TEST(an_old_or_cleared_ephemeron_takes_a_new_key_and_value)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 4 * MIB);

        f.root[1] = gca_allocate_ephemeron(thread, NULL, NULL);
        gca_collect(thread, GCA_FULL);
        for (uint64_t round = 1; round <= 4; round++) {
            f.root[3] = f.root[0];
            set_new_entry(&f, &f.root[1], round);
            gca_collect(thread, GCA_PARTIAL);
            assert_int_equal(gca_verify(thread), 0);
            f.root[3] = NULL;
            gca_collect(thread, GCA_FULL);
            assert_ptr_equal(gca_ephemeron_key(thread, f.root[1]), f.root[0]);
            assert_true(list_is_whole(gca_ephemeron_value(thread, f.root[1]), round));
            if (round % 2)
                continue;
            set_new_entry(&f, &f.root[1], round);
            f.root[0] = NULL;
            gca_collect(thread, GCA_FULL);
            assert_null(gca_ephemeron_key(thread, f.root[1]));
            assert_null(gca_ephemeron_value(thread, f.root[1]));
        }
        gca_set_ephemeron(thread, f.root[1], NULL, f.root[1]);
        assert_null(gca_ephemeron_value(thread, f.root[1]));
    }
}

#define ENTRIES 64

struct table {
    struct fixture *f;
    struct cell *entries[ENTRIES], *keys[ENTRIES];
    atomic_bool finished;
    bool damaged;
};

/* Every value is a list whose first cell gives its length. */
static bool is_sound(const struct cell *value)
{
    return !value || list_is_whole(value, value->number + 1);
}

static void *read_table(void *argument)
{
    struct table *table = argument;
    struct gca_thread *thread;

    if ((table->damaged = gca_attach(table->f->heap, &thread) < 0))
        return NULL;
    for (size_t i = 0; !table->finished; i++) {
        const struct cell *key = gca_ephemeron_key(thread, table->entries[i % ENTRIES]);

        table->damaged |= (key && key->number > 3) ||
                          !is_sound(gca_ephemeron_value(thread, table->entries[i % ENTRIES]));
        gca_safepoint(thread);
        if (i % ENTRIES == 0) {
            gca_blocking_begin(thread);
            nanosleep(&(struct timespec){.tv_nsec = 50000}, NULL);
            gca_blocking_end(thread);
        }
    }
    gca_detach(thread);
    return NULL;
}

/* Lists that die old keep incremental marking busy, while entries move between ephemerons. */
static void shuffle_entries(struct table *table, uint64_t *seed)
{
    struct fixture *f = table->f;
    size_t to = random_below(seed, ENTRIES), from = random_below(seed, ENTRIES);
    struct cell **ballast = &f->root[4 + random_below(seed, 4)];

    if (random_below(seed, 60) == 0)
        *ballast = NULL;
    grow_list(f, ballast, 100);
    if (random_below(seed, 2)) {
        set_new_entry(f, &table->entries[to], 3);
        table->keys[to] = random_below(seed, 4) ? f->root[0] : NULL;
    } else if (from != to) {
        gca_set_ephemeron(f->thread, table->entries[to],
                          gca_ephemeron_key(f->thread, table->entries[from]),
                          gca_ephemeron_value(f->thread, table->entries[from]));
        gca_set_ephemeron(f->thread, table->entries[from], NULL, NULL);
        table->keys[to] = gca_ephemeron_key(f->thread, table->entries[to]);
        table->keys[from] = NULL;
    }
    const struct cell *value = gca_ephemeron_value(f->thread, table->entries[from]);
    assert_true(is_sound(value));
    if (table->keys[from])
        assert_true(value &&
                    gca_ephemeron_key(f->thread, table->entries[from]) == table->keys[from]);
}

TEST(ephemerons_are_set_while_they_are_marked_and_read)
{
    static struct table table;
    uint64_t seed = random_seed();

    FOR_EACH_COLLECTOR(name) {
        char collector[128];
        pthread_t reader;

        snprintf(collector, sizeof(collector), "%s,poison", *name);
        FIXTURE(collector, 6 * MIB);
        table = (struct table){&f};
        assert_int_equal(gca_add_roots(f.heap, table.entries, ENTRIES), 0);
        assert_int_equal(gca_add_roots(f.heap, table.keys, ENTRIES), 0);
        for (size_t i = 0; i < ENTRIES; i++)
            table.entries[i] = gca_allocate_ephemeron(thread, NULL, NULL);
        assert_int_equal(pthread_create(&reader, NULL, read_table, &table), 0);
        bool incremental = strstr(*name, "incremental");
        for (unsigned step = 0; step < (incremental ? 2000 : 100) * test_rounds(); step++) {
            shuffle_entries(&table, &seed);
            if (!incremental && step % 20 == 0)
                gca_collect(thread, GCA_PARTIAL);
        }
        table.finished = true;
        pthread_join(reader, NULL);
        assert_false(table.damaged);
        assert_true(!incremental || statistics_of(f.heap).full_collections > 0);
        assert_int_equal(gca_verify(thread), 0);
    }
}

static void count_call(struct gca_thread *thread, void *object, void *data)
{
    (void)thread, (void)object;
    ++*(uint64_t *)data;
}

TEST(cancelled_finalizers_neither_run_nor_keep_their_objects)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 4 * MIB);
        uint64_t cancelled = 0, kept = 0;

        assert_int_equal(gca_cancel_finalizers(thread, &kept), -EINVAL);
        grow_list(&f, &f.root[0], 300);
        assert_int_equal(gca_cancel_finalizers(thread, f.root[0]), 0);
        for (int twice = 0; twice < 2; twice++) {
            for (struct cell *cell = f.root[0]; cell; cell = cell->next)
                gca_add_finalizer(thread, cell, count_call, cell->number % 3 ? &cancelled : &kept);
            gca_collect(thread, GCA_PARTIAL);
        }
        for (uint64_t remainder = 1; remainder < 3; remainder++) {
            for (struct cell *cell = f.root[0]; cell; cell = cell->next)
                if (cell->number % 3 == remainder)
                    assert_int_equal(gca_cancel_finalizers(thread, cell), 0);
            gca_collect(thread, GCA_FULL);
        }
        assert_int_equal(gca_add_finalizer(thread, f.root[0], count_call, &kept), 0);
        f.root[0] = NULL;
        gca_collect(thread, GCA_FULL);
        assert_int_equal(gca_run_finalizers(thread), 201);
        assert_true(kept == 201 && cancelled == 0);

        f.root[0] = new_cell(&f, 0);
        gca_add_finalizer(thread, f.root[0], count_call, &cancelled);
        gca_cancel_finalizers(thread, f.root[0]);
        f.root[0] = NULL;
        gca_collect(thread, GCA_FULL);
        assert_int_equal(statistics_of(f.heap).object_bytes, 0);
    }
}

/* As a stream that closes the file beneath it. */
static void cancel_the_others(struct gca_thread *thread, void *object, void *data)
{
    const struct fixture *f = data;

    assert_int_equal(statistics_of(f->heap).pending_finalizers, 9);
    for (struct cell *cell = ((struct cell *)object)->next; cell != object; cell = cell->next)
        assert_int_equal(gca_cancel_finalizers(thread, cell), 0);
    assert_int_equal(statistics_of(f->heap).pending_finalizers, 0);
}

TEST(queued_finalizers_can_be_cancelled)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 4 * MIB);

        grow_list(&f, &f.root[0], 10);
        struct cell *last = NULL;
        for (struct cell *cell = f.root[0]; cell; cell = cell->next)
            gca_add_finalizer(thread, last = cell, cancel_the_others, &f);
        gca_store(thread, last, &last->next, f.root[0]);
        f.root[0] = NULL;
        gca_collect(thread, GCA_FULL);
        gca_collect(thread, GCA_FULL);
        assert_int_equal(gca_run_finalizers(thread), 1);
        gca_collect(thread, GCA_FULL);
        assert_int_equal(statistics_of(f.heap).object_bytes, 0);
    }
}

/* A cancellation that searched the registrations would make billions of comparisons. */
TEST(files_are_opened_and_closed_among_many_finalizers)
{
    const uint64_t count = UINT64_C(50000) * test_rounds();
    FIXTURE("default", 0);
    uint64_t calls = 0;

    grow_list(&f, &f.root[0], count);
    for (struct cell *cell = f.root[0]; cell; cell = cell->next)
        assert_int_equal(gca_add_finalizer(thread, cell, count_call, &calls), 0);
    for (uint64_t i = 0; i < count; i++) {
        struct cell *file = new_cell(&f, i);

        assert_int_equal(gca_add_finalizer(thread, file, count_call, &calls), 0);
        assert_int_equal(gca_cancel_finalizers(thread, file), 0);
    }
    assert_int_equal(f.heap->finalizers.count, count);
    gca_collect(thread, GCA_PARTIAL);
    for (struct cell *cell = f.root[0]; cell; cell = cell->next)
        assert_int_equal(gca_cancel_finalizers(thread, cell), 0);
    assert_int_equal(f.heap->finalizers.count, 0);
    assert_in_range(f.heap->finalizers.bucket_count, 1, 64);
}

RUN_HEAP_TESTS(T(a_weak_reference_follows_its_object_and_then_clears),
               T(a_value_that_points_to_its_key_keeps_neither), T(a_long_chain_of_ephemerons),
               T(a_finalizer_runs_once_on_request_and_may_revive_its_object),
               T(a_cycle_of_finalizable_objects_is_finalized_whole),
               T(an_old_or_cleared_ephemeron_takes_a_new_key_and_value),
               T(ephemerons_are_set_while_they_are_marked_and_read),
               T(cancelled_finalizers_neither_run_nor_keep_their_objects),
               T(queued_finalizers_can_be_cancelled),
               T(files_are_opened_and_closed_among_many_finalizers))
