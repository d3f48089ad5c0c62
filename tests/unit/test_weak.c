/* Weak references, ephemerons and finalizers. */
#include "heap_fixture.h"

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

RUN_HEAP_TESTS(T(a_weak_reference_follows_its_object_and_then_clears),
               T(a_value_that_points_to_its_key_keeps_neither), T(a_long_chain_of_ephemerons),
               T(a_finalizer_runs_once_on_request_and_may_revive_its_object),
               T(a_cycle_of_finalizable_objects_is_finalized_whole))
