/* The F values of `boundary`, which marking computes as it scans. */
#include "heap_fixture.h"

#include "collectors/marksweep/collection.h"

/* With an age of 0, a partial collection threatens only the new objects. */
#define COLLECTOR "boundary,precise,poison,verify,age=0"

static uint32_t latest_target_at(const struct fixture *f, const void *slot)
{
    const struct gca_cards *cards = &gca_marksweep_of(f->heap->collector)->space.cards;

    return cards->times[gca_frame_index(&f->heap->arena, slot)].latest_target[gca_card_of(slot)];
}

/* Gives a root a pointer-free object, in a frame of its own. Returns the object's A value. */
static uint64_t make_target(struct fixture *f, size_t root)
{
    uint64_t time = gca_heap_time(f->heap);

    f->root[root] = gca_allocate_array(f->thread, f->bytes, GCA_FRAME);
    gca_collect(f->thread, GCA_PARTIAL);
    assert_false(f->last.full);
    return time;
}

static void store_and_collect(struct fixture *f, void *object, void *slot, void *value)
{
    gca_store(f->thread, object, slot, value);
    gca_collect_since(f->thread, gca_heap_time(f->heap));
    assert_false(f->last.full);
}

TEST(a_cards_value_rises_and_falls_with_what_it_points_to)
{
    FIXTURE(COLLECTOR, 0);
    const size_t length = 3 * GCA_FRAME / GCA_WORD;
    uint64_t early = make_target(&f, 1), late = make_target(&f, 2);
    void **vector = gca_allocate_array(thread, f.vector, length), **last = &vector[length - 1];

    f.root[0] = (void *)vector;
    store_and_collect(&f, vector, vector, f.root[1]);
    store_and_collect(&f, vector, last, f.root[2]);
    assert_true(early < late);
    assert_int_equal(latest_target_at(&f, vector), early);
    assert_int_equal(latest_target_at(&f, last), late);
    store_and_collect(&f, vector, last, f.root[1]);
    assert_int_equal(latest_target_at(&f, last), early);
}

TEST(dead_objects_and_integers_on_a_card_do_not_count)
{
    FIXTURE(COLLECTOR, 0);

    make_target(&f, 1);
    assert_true(push_cell(&f, thread, &f.root[0], (uintptr_t)f.root[1]));
    struct cell *dead = gca_allocate(thread, f.cell);

    assert_int_equal(gca_card_of(dead), gca_card_of(f.root[0]));
    store_and_collect(&f, dead, &dead->item, f.root[1]);
    assert_int_equal(latest_target_at(&f, f.root[0]), 0);
}

TEST(an_ephemeron_that_waits_for_its_key_counts)
{
    FIXTURE(COLLECTOR, 0);
    uint64_t time = gca_heap_time(f.heap);

    /* The key is at the end of a list, so marking reaches the ephemeron first. */
    grow_list(&f, &f.root[1], 1);
    struct cell *key = f.root[1];
    grow_list(&f, &f.root[1], 1000);
    grow_list(&f, &f.root[2], 1);
    f.root[0] = gca_allocate_ephemeron(thread, key, f.root[2]);
    f.root[2] = NULL;
    gca_collect_since(thread, time);
    assert_false(f.last.full);
    assert_int_equal(latest_target_at(&f, f.root[0]), time);
}

TEST(a_full_collection_bounds_a_dirty_card_by_its_own_time_until_the_card_is_scanned)
{
    FIXTURE(COLLECTOR, 0);
    uint64_t birth = make_target(&f, 1), time = gca_heap_time(f.heap);

    grow_list(&f, &f.root[0], 1);
    gca_store(thread, f.root[0], &f.root[0]->item, f.root[1]);
    gca_collect(thread, GCA_FULL);
    assert_int_equal(latest_target_at(&f, f.root[0]), time);
    gca_collect_since(thread, time);
    assert_int_equal(latest_target_at(&f, f.root[0]), birth);
}

TEST(a_new_object_among_old_ones_dirties_no_card_but_counts)
{
    for (int full = 0; full < 2; full++) {
        FIXTURE(COLLECTOR, 0);
        const struct gca_cards *cards = &gca_marksweep_of(f.heap->collector)->space.cards;

        grow_list(&f, &f.root[0], 1);
        gca_collect(thread, GCA_PARTIAL);
        uint64_t birth = make_target(&f, 1);

        grow_list(&f, &f.root[2], 1);
        assert_int_equal(gca_card_of(f.root[2]), gca_card_of(f.root[0]));
        gca_store(thread, f.root[2], &f.root[2]->item, f.root[1]);
        assert_int_equal(cards->dirty[gca_frame_index(&f.heap->arena, f.root[0])], 0);
        gca_collect(thread, full ? GCA_FULL : GCA_PARTIAL);
        assert_int_equal(latest_target_at(&f, f.root[0]), full ? birth + 1 : birth);
    }
}

RUN_HEAP_TESTS(T(a_new_object_among_old_ones_dirties_no_card_but_counts),
               T(a_cards_value_rises_and_falls_with_what_it_points_to),
               T(dead_objects_and_integers_on_a_card_do_not_count),
               T(an_ephemeron_that_waits_for_its_key_counts),
               T(a_full_collection_bounds_a_dirty_card_by_its_own_time_until_the_card_is_scanned))
