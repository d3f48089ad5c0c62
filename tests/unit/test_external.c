/* Memory outside the heap that objects own. The tests only report it, and allocate none. */
#include "heap_fixture.h"

#include "heap/heap.h"

/* Three steps of 8 MiB, and one more for the owners that were live at the last collection. */
#define SMALL_GARBAGE_MAX (34 * MIB)

static void release(struct gca_thread *thread, void *object, void *data)
{
    (void)data;
    gca_note_external(thread, -(int64_t)((struct cell *)object)->number);
}

/* Puts the owner of `bytes` on a list, and returns the external total at its highest. */
static uint64_t push_owner(struct fixture *f, struct cell **list, uint64_t bytes)
{
    assert_true(push_cell(f, f->thread, list, bytes));
    assert_int_equal(gca_add_finalizer(f->thread, *list, release, NULL), 0);
    gca_note_external(f->thread, (int64_t)bytes);

    uint64_t total = statistics_of(f->heap).external_bytes;
    gca_run_finalizers(f->thread);
    return total;
}

/* In place of a measurement of this machine. */
static void assume_memory(struct fixture *f, uint64_t bytes)
{
    f->heap->external.pool_bytes = bytes;
    f->heap->external.measure_bytes = UNLIMITED;
}

TEST(short_lived_owners_are_collected_in_time_and_leave_the_cap_alone)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 4 * MIB);

        for (int i = 0; i < 400; i++) {
            f.root[0] = NULL;
            assert_in_range(push_owner(&f, &f.root[0], MIB), MIB, SMALL_GARBAGE_MAX);
        }
        assert_in_range(statistics_of(f.heap).collections, 10, 60);
    }
}

TEST(short_lived_owners_seldom_need_a_full_collection)
{
    FIXTURE("default", 0);

    grow_list(&f, &f.root[1], 10000);
    for (int i = 0; i < 1000; i++) {
        f.root[0] = NULL;
        push_owner(&f, &f.root[0], MIB / 4);
    }
    struct gca_heap_statistics statistics = statistics_of(f.heap);
    assert_in_range(statistics.collections, 20, 40);
    assert_in_range(statistics.full_collections, 0, 2);
}

/* Each owner outlives several collections, and the heap's own come between those for its sake. */
TEST(owners_that_die_old_are_collected_too)
{
    static struct cell *ring[100];

    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 0);

        memset(ring, 0, sizeof(ring));
        assert_int_equal(gca_add_roots(f.heap, ring, COUNT_OF(ring)), 0);
        for (size_t i = 0; i < 600; i++) {
            ring[i % COUNT_OF(ring)] = NULL;
            assert_in_range(push_owner(&f, &ring[i % COUNT_OF(ring)], MIB), MIB, 190 * MIB);
            if (i > 300 && i % 20 == 0)
                gca_collect(thread, GCA_PARTIAL);
        }
    }
}

TEST(live_external_memory_costs_a_logarithmic_number_of_collections)
{
    FIXTURE("default", 0);

    assume_memory(&f, 16 * GIB);
    for (int i = 0; i < 20000; i++)
        push_owner(&f, &f.root[0], 16 * KIB);
    assert_int_equal(statistics_of(f.heap).external_bytes, 20000 * (16 * KIB));
    assert_in_range(statistics_of(f.heap).collections, 3, 25);
}

TEST(little_free_memory_makes_the_steps_small)
{
    FIXTURE("default", 0);

    assume_memory(&f, 110 * MIB);
    push_owner(&f, &f.root[1], 100 * MIB);
    for (int i = 0; i < 400; i++) {
        f.root[0] = NULL;
        assert_in_range(push_owner(&f, &f.root[0], MIB / 4), 100 * MIB, 106 * MIB);
    }
    assert_in_range(statistics_of(f.heap).collections, 10, 100);
}

TEST(the_next_allocation_collects_unless_the_memory_is_gone_by_then)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 0);

        grow_list(&f, &f.root[0], 2);
        gca_note_external(thread, GIB);
        gca_note_external(thread, -(int64_t)GIB);
        grow_list(&f, &f.root[0], 2);
        gca_note_external(thread, GIB);
        assert_int_equal(statistics_of(f.heap).collections, 0);
        grow_list(&f, &f.root[0], 1);
        assert_int_equal(statistics_of(f.heap).collections, 1);
        assert_non_null(strstr(f.last.reason, "external"));
    }
}

TEST(the_total_saturates)
{
    FIXTURE("default", 4 * MIB);

    gca_note_external(thread, INT64_MIN);
    gca_note_external(thread, 5);
    assert_int_equal(statistics_of(f.heap).external_bytes, 5);
    for (int i = 0; i < 100; i++) {
        gca_note_external(thread, INT64_MAX);
        assert_true(push_cell(&f, thread, &f.root[0], 0));
    }
    assert_int_equal(statistics_of(f.heap).external_bytes, UINT64_MAX);
    assert_in_range(statistics_of(f.heap).collections, 1, 3);
    gca_note_external(thread, INT64_MIN);
    gca_note_external(thread, INT64_MIN);
    for (int i = 0; i < 100; i++) {
        f.root[0] = NULL;
        assert_in_range(push_owner(&f, &f.root[0], MIB), MIB, SMALL_GARBAGE_MAX);
    }
}

RUN_HEAP_TESTS(T(short_lived_owners_are_collected_in_time_and_leave_the_cap_alone),
               T(short_lived_owners_seldom_need_a_full_collection),
               T(owners_that_die_old_are_collected_too),
               T(live_external_memory_costs_a_logarithmic_number_of_collections),
               T(little_free_memory_makes_the_steps_small),
               T(the_next_allocation_collects_unless_the_memory_is_gone_by_then),
               T(the_total_saturates))
