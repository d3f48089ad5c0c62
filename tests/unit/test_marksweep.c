/* `sticky` and `boundary` behind heap.h: ambiguous roots, and the rules of the paper. */
#include "clock.h"
#include "heap_fixture.h"
#include "shadow.h"

#include "collectors/marksweep/collection.h"
#include "collectors/marksweep/thread.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#define CELLS_PER_FRAME (GCA_FRAME / CELL_BYTES)

static const char *const both[] = {"sticky,poison", "boundary,poison"};

/* The sizes of the heap and the nursery depend on measured times, so those are made constant. */
__attribute__((constructor)) static void stop_the_clock(void)
{
    test_clock_stop(MILLISECOND / 100);
}

static struct gca_marksweep *gc_of(const struct fixture *f)
{
    return gca_marksweep_of(f->heap->collector);
}

static uint64_t object_bytes(const struct fixture *f)
{
    return statistics_of(f->heap).object_bytes;
}

TEST(bad_options_are_refused)
{
    static const char *const cases[] = {
        "sticky:3",           "sticky,age=1", "sticky,markers=0",      "sticky,markers=17",
        "boundary,age=1001",  "sticky,dirty", "sticky,dirty=mprotect", "sticky,nursery=1K",
        "sticky,queue=often", "appel,precise"};
    struct gca_heap *heap = NULL;

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_int_equal(gca_heap_create(&(struct gca_heap_options){sizeof(struct gca_heap_options),
                                                                    .collector = cases[i]},
                                         &heap),
                         -EINVAL);
}

TEST(every_size_has_a_class_that_fits_it_closely)
{
    struct gca_classes classes;

    gca_classes_init(&classes, 0);
    assert_true(gca_class_of(&classes, GCA_SMALL_MAX) < GCA_CLASSES);
    for (uint64_t bytes = 0; bytes <= GCA_SMALL_MAX; bytes++) {
        uint64_t cell = classes.bytes[gca_class_of(&classes, bytes)];
        struct gca_block block = {.reciprocal = (uint32_t)(UINT32_MAX / cell + 1)};

        assert_in_range(cell, bytes, bytes + bytes / (bytes < 4096 ? 4 : 1) + 16);
        assert_true(bytes % 16 || cell % 16 == 0);
        for (uint64_t offset = 0; bytes == cell && offset < GCA_FRAME; offset++)
            assert_int_equal(gca_cell_index(&block, offset), offset / cell);
    }
}

static atomic_int stage;
static _Thread_local char *volatile thread_local_place;
static char *volatile static_place;

struct holding {
    struct fixture *f;
    char *volatile *place;
};

/* This thread's stack and registers stop being roots when it detaches, so only `place` holds the
 * list. */
static void *make_list(void *argument)
{
    const struct holding *holding = argument;
    struct gca_thread *thread;
    struct cell *list = NULL;

    gca_attach(holding->f->heap, &thread);
    for (uint64_t i = 0; i < 1000; i++)
        push_cell(holding->f, thread, &list, i);
    *holding->place = (char *)&list->number + 3;
    gca_detach(thread);
    return NULL;
}

static void *make_and_hold(void *fixture)
{
    const struct fixture *f = fixture;
    struct gca_thread *thread;
    struct cell *list = NULL;

    gca_attach(f->heap, &thread);
    for (uint64_t i = 0; i < 1000; i++)
        push_cell(f, thread, &list, i);
    if (++stage == 1)
        gca_blocking_begin(thread);
    while (stage < 3) {
        gca_safepoint(thread);
        sched_yield();
    }
    gca_blocking_end(thread);
    bool whole = list_is_whole(list, 1000);
    gca_detach(thread);
    return whole ? fixture : NULL;
}

static uint64_t bytes_held_by(const char *collector, char *volatile *place)
{
    FIXTURE(collector, 0);
    pthread_t maker;

    pthread_create(&maker, NULL, make_list, &(struct holding){&f, place});
    pthread_join(maker, NULL);
    gca_collect(thread, GCA_PARTIAL);
    gca_collect(thread, GCA_FULL);
    *place = NULL;
    return object_bytes(&f);
}

TEST(an_interior_pointer_in_any_kind_of_variable_is_a_root)
{
    char *volatile on_stack = NULL, **elsewhere = malloc(sizeof(*elsewhere));

    for (size_t i = 0; i < COUNT_OF(both); i++) {
        assert_int_equal(bytes_held_by(both[i], &on_stack), 1000 * CELL_BYTES);
        assert_int_equal(bytes_held_by(both[i], &thread_local_place), 1000 * CELL_BYTES);
        assert_int_equal(bytes_held_by(both[i], &static_place), 1000 * CELL_BYTES);
        assert_true(bytes_held_by(both[i], elsewhere) < 1000 * CELL_BYTES);
    }
    assert_int_equal(bytes_held_by("sticky,precise", &static_place), 0);
    free(elsewhere);
}

TEST(threads_need_no_handles_while_they_poll_or_block)
{
    FIXTURE("sticky,poison,nursery=64K", 0);
    pthread_t holders[2];

    for (int i = 0; i < 2; i++)
        for (pthread_create(&holders[i], NULL, make_and_hold, &f); stage <= i; sched_yield())
            gca_safepoint(thread);
    churn(&f, MIB);
    gca_collect(thread, GCA_FULL);
    stage = 3;
    for (int i = 0; i < 2; i++) {
        void *whole = NULL;

        pthread_join(holders[i], &whole);
        assert_non_null(whole);
    }
}

TEST(random_mutation_agrees_with_the_shadow_heap_under_ambiguous_roots)
{
    static const char *const collector_specs[] = {
        "sticky,nursery=64K,verify", "boundary,nursery=64K,verify",
        "sticky,incremental,dirty=kernel,nursery=64K", "boundary,age=0,markers=2,nursery=64K"};
    uint64_t seed = random_seed();

    for (size_t i = 0; i < COUNT_OF(collector_specs); i++) {
        FIXTURE(collector_specs[i], 8 * MIB);
        struct shadow *shadow = shadow_new(f.heap, thread, seed++);

        shadow_allow_finalizers(shadow);
        for (int round = 0; round < 20; round++) {
            shadow_mutate(shadow, 2000);
            shadow_check(shadow, false);
        }
        if (shadow_fault(shadow))
            fail_msg("%s: %s", collector_specs[i], shadow_fault(shadow));
        shadow_free(shadow);
    }
}

TEST(marks_stick_until_a_full_collection)
{
    FIXTURE("sticky,precise", 0);

    grow_list(&f, &f.root[0], 5000);
    gca_collect(thread, GCA_PARTIAL);
    f.root[0] = NULL;
    grow_list(&f, &f.root[1], 10);
    churn(&f, 256);
    gca_collect(thread, GCA_PARTIAL);
    assert_int_equal(f.last.examined_bytes, 10 * CELL_BYTES + 256);
    assert_int_equal(object_bytes(&f), 5010 * CELL_BYTES);
    gca_collect(thread, GCA_FULL);
    assert_int_equal(object_bytes(&f), 10 * CELL_BYTES);
}

/* Returns the bytes that a collection scans after one store into a large old heap. */
static uint64_t scanned_after_a_store(const char *collector, bool barrier)
{
    FIXTURE(collector, 0);

    grow_list(&f, &f.root[0], 8 * MIB / CELL_BYTES);
    gca_collect(thread, GCA_FULL);
    if (!gca_cards_are_tracked(&gc_of(&f)->space.cards)) {
        print_message("this kernel does not tell which pages were written\n");
        return UNLIMITED;
    }
    struct cell *old = f.root[0];
    while (old->number != 100000)
        old = old->next;
    grow_list(&f, &f.root[1], 3);
    if (barrier)
        gca_store(thread, old, &old->item, f.root[1]);
    else
        old->item = f.root[1];
    f.root[1] = NULL;

    uint64_t before = gc_of(&f)->marking.markers->scanned_bytes;
    gca_collect(thread, GCA_PARTIAL);
    assert_false(f.last.full);
    assert_true(list_is_whole(old->item, 3));
    return gc_of(&f)->marking.markers->scanned_bytes - before;
}

TEST(the_barrier_keeps_a_partial_collection_to_its_dirty_card)
{
    assert_true(scanned_after_a_store("sticky,precise,poison", true) < 2 * GCA_CARD_BYTES);
    assert_true(scanned_after_a_store("boundary,precise,poison", true) < 2 * GCA_CARD_BYTES);
}

TEST(the_kernel_finds_a_store_without_a_barrier)
{
    uint64_t bytes = scanned_after_a_store("sticky,precise,poison,dirty=kernel", false);

    if (bytes == UNLIMITED) {
        print_message("neither userfaultfd nor soft-dirty bits track stores here\n");
        skip();
    }
    /* The kernel may report a whole huge page for one store. */
    assert_true(bytes < 5 * MIB);
    assert_true(scanned_after_a_store("boundary,precise,poison,dirty=kernel", false) < 5 * MIB);
}

/* Fills one frame, and keeps this many sixteenths of its cells alive. */
static void keep_part(struct fixture *f, uint64_t sixteenths)
{
    for (uint64_t i = 0; i < CELLS_PER_FRAME; i++)
        assert_true(push_cell(f, f->thread, &f->root[i % 16 >= sixteenths], i));
    f->root[1] = NULL;
}

static bool next_cell_shares_frame(struct fixture *f, const struct cell *neighbour)
{
    uintptr_t cell = (uintptr_t)gca_allocate(f->thread, f->cell);

    return cell / GCA_FRAME == (uintptr_t)neighbour / GCA_FRAME;
}

TEST(sticky_retires_a_frame_that_is_over_three_quarters_full)
{
    for (uint64_t sixteenths = 12; sixteenths <= 13; sixteenths++) {
        FIXTURE("sticky,precise", 0);

        keep_part(&f, sixteenths);
        gca_collect(thread, GCA_PARTIAL);
        assert_int_equal(next_cell_shares_frame(&f, f.root[0]), sixteenths == 12);
    }
}

static void drop_cells(struct fixture *f, uint64_t sixteenths)
{
    for (uint64_t i = 0; i < sixteenths * CELLS_PER_FRAME / 16; i++)
        f->root[0] = f->root[0]->next;
    gca_collect(f->thread, GCA_FULL);
}

TEST(boundary_retires_a_full_frame_at_age_two_until_it_is_half_empty)
{
    FIXTURE("boundary,precise", 0);

    keep_part(&f, 14);
    gca_collect(thread, GCA_PARTIAL);
    assert_true(next_cell_shares_frame(&f, f.root[0]));
    gca_collect(thread, GCA_PARTIAL);
    assert_false(next_cell_shares_frame(&f, f.root[0]));
    drop_cells(&f, 5);
    assert_false(next_cell_shares_frame(&f, f.root[0]));
    drop_cells(&f, 1);
    assert_true(next_cell_shares_frame(&f, f.root[0]));
}

TEST(the_boundary_goes_back_to_a_noted_time_and_no_further)
{
    FIXTURE("boundary,precise,poison,verify", 0);
    uint64_t times[4];

    for (size_t i = 0; i < COUNT_OF(times); i++) {
        times[i] = gca_note_time(thread);
        grow_list(&f, &f.root[i], 4 * CELLS_PER_FRAME);
        gca_collect(thread, GCA_PARTIAL);
    }
    /* From here on, only a clean and immune card leads to the third list. */
    gca_store(thread, f.root[0], &f.root[0]->item, f.root[2]);
    gca_collect_since(thread, gca_note_time(thread));
    const struct cell *first = f.root[0];
    memset(f.root, 0, sizeof(f.root));

    gca_collect_since(thread, times[2]);
    assert_false(f.last.full);
    assert_int_equal(f.last.examined_bytes, 8 * GCA_FRAME);
    assert_int_equal(f.last.survived_bytes, 4 * GCA_FRAME);
    assert_true(list_is_whole(first->item, 4 * CELLS_PER_FRAME));
    gca_collect_since(thread, times[1]);
    assert_int_equal(object_bytes(&f), 8 * GCA_FRAME);
    gca_collect_since(thread, times[0]);
    assert_int_equal(object_bytes(&f), 0);
}

/* A hosted heap that saves memory allocates in runs of a page, which may end inside a card. */
TEST(an_object_on_a_card_that_two_short_runs_share_is_not_lost)
{
    FIXTURE("boundary,precise,poison", 0);
    struct gca_cell_space *space = &gc_of(&f)->space;
    const uint64_t cell_bytes = 48, last_of_first_run = 4 * KIB / cell_bytes - 1;
    unsigned size_class = gca_class_of(&space->table.classes, cell_bytes);
    struct gca_bins *bins = &gca_marksweep_thread_of(gca_mutator_of(thread))->bins;

    grow_list(&f, &f.root[0], 1);
    gca_collect(thread, GCA_FULL);
    uint64_t time = gca_note_time(thread);
    gca_bin_set_frame(space, &bins->of[GCA_KIND_POINTER_FREE][size_class],
                      gca_cell_space_claim(space, GCA_KIND_POINTER_FREE, size_class));
    space->release.short_runs = true;
    for (uint64_t i = 0; i < 2 * last_of_first_run; i++) {
        void *object = gca_allocate_array(thread, f.bytes, cell_bytes - GCA_WORD);

        if (i == last_of_first_run)
            gca_store(thread, f.root[0], &f.root[0]->item, object);
    }
    /* The second collection finds the object only through the F value of a clean card. */
    for (int i = 0; i < 2; i++) {
        gca_collect_since(thread, time);
        assert_false(f.last.full);
        assert_int_equal(object_bytes(&f), CELL_BYTES + cell_bytes);
    }
}

TEST(every_collector_reclaims_what_came_after_a_noted_time)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 0);

        grow_list(&f, &f.root[0], CELLS_PER_FRAME);
        gca_collect(thread, GCA_FULL);
        uint64_t time = gca_note_time(thread);
        grow_list(&f, &f.root[1], 100000);
        gca_collect(thread, GCA_PARTIAL);
        f.root[1] = NULL;
        gca_collect_since(thread, time);
        assert_int_equal(object_bytes(&f), CELLS_PER_FRAME * CELL_BYTES);
    }
}

/* Allocates old garbage until incremental marking is under way. */
static void start_incremental_marking(struct fixture *f)
{
    for (int i = 0; !gca_incremental_is_active(&gc_of(f)->incremental); i++) {
        assert_true(i < 10000000);
        f->root[7] = i % 100000 ? f->root[7] : NULL;
        push_cell(f, f->thread, &f->root[7], 0);
    }
}

TEST(incremental_marking_keeps_all_that_was_in_the_snapshot)
{
    static const char *const collector_specs[] = {
        "sticky,precise,poison,incremental,nursery=256K",
        "boundary,precise,poison,incremental,nursery=256K"};
    const uint64_t count = 4 * MIB / CELL_BYTES;

    for (size_t i = 0; i < COUNT_OF(collector_specs); i++) {
        FIXTURE(collector_specs[i], 32 * MIB);

        grow_list(&f, &f.root[1], 50);
        grow_list(&f, &f.root[3], 60);
        grow_list(&f, &f.root[0], count);
        struct cell *last = f.root[0];
        while (last->next)
            last = last->next;
        gca_store(thread, last, &last->item, f.root[1]);
        f.root[4] = gca_allocate_ephemeron(thread, f.root[3], NULL);
        gca_collect(thread, GCA_FULL);
        f.root[1] = f.root[3] = NULL;
        start_incremental_marking(&f);

        /* The roots have been scanned, and the end of the list has not. */
        assert_true(gca_is_unmarked(&gc_of(&f)->space.table, last->item));
        f.root[2] = last->item;
        gca_store(thread, last, &last->item, NULL);
        assert_non_null(f.root[3] = gca_ephemeron_key(thread, f.root[4]));
        unsigned steps = 0;
        for (; gca_incremental_is_active(&gc_of(&f)->incremental); steps++)
            churn(&f, GCA_FRAME);
        assert_true(steps > 8 && f.last.full);
        assert_true(list_is_whole(f.root[2], 50) && list_is_whole(f.root[3], 60));
        assert_true(list_is_whole(f.root[0], count));
    }
}

TEST(marker_threads_take_a_share_of_the_marking_and_lose_nothing)
{
    FIXTURE("sticky,precise,poison,markers=3", 0);
    const struct gca_marker *markers = gc_of(&f)->marking.markers;
    struct cell **lists = gca_allocate_array(thread, f.vector, 2000);

    f.root[0] = (void *)lists;
    for (size_t i = 0; i < 2000; i++) {
        f.root[1] = NULL;
        grow_list(&f, &f.root[1], 100);
        gca_store(thread, lists, &lists[i], f.root[1]);
    }
    for (int i = 0; i < 5 || markers[1].scanned_bytes + markers[2].scanned_bytes == 0; i++) {
        assert_true(i < 1000);
        gca_collect(thread, GCA_FULL);
    }
    for (size_t i = 0; i < 2000; i++)
        assert_true(list_is_whole(lists[i], 100));
}

/* A partial collection has several markers only if the one before it promoted over 8 MiB. */
TEST(marker_threads_compute_f_values_together)
{
    FIXTURE("boundary,precise,markers=3,nursery=64M", 0);
    const size_t count = 2000;
    struct cell **lists = gca_allocate_array(thread, f.vector, count);
    const struct gca_marker *markers = gc_of(&f)->marking.markers;
    uint64_t time = gca_heap_time(f.heap);

    f.root[0] = (void *)lists;
    gca_collect(thread, GCA_FULL);
    /* Each round gives every list a later head, on a card with a later A value. */
    for (int round = 0; round < 20; round++) {
        uint64_t before = markers[1].scanned_bytes + markers[2].scanned_bytes;

        for (size_t i = 0; i < count; i++) {
            f.root[1] = lists[i];
            grow_list(&f, &f.root[1], 10);
            gca_store(thread, lists, &lists[i], f.root[1]);
        }
        gc_of(&f)->generations.promoted_bytes = GIB;
        gca_collect_since(thread, time);
        assert_false(f.last.full);
        assert_int_equal(gca_verify(thread), 0);
        if (round && markers[1].scanned_bytes + markers[2].scanned_bytes > before)
            break;
    }
}

RUN_TESTS(T(marker_threads_compute_f_values_together), T(bad_options_are_refused),
          T(every_size_has_a_class_that_fits_it_closely),
          T(an_interior_pointer_in_any_kind_of_variable_is_a_root),
          T(threads_need_no_handles_while_they_poll_or_block),
          T(random_mutation_agrees_with_the_shadow_heap_under_ambiguous_roots),
          T(marks_stick_until_a_full_collection),
          T(the_barrier_keeps_a_partial_collection_to_its_dirty_card),
          T(the_kernel_finds_a_store_without_a_barrier),
          T(sticky_retires_a_frame_that_is_over_three_quarters_full),
          T(boundary_retires_a_full_frame_at_age_two_until_it_is_half_empty),
          T(the_boundary_goes_back_to_a_noted_time_and_no_further),
          T(an_object_on_a_card_that_two_short_runs_share_is_not_lost),
          T(every_collector_reclaims_what_came_after_a_noted_time),
          T(incremental_marking_keeps_all_that_was_in_the_snapshot),
          T(marker_threads_take_a_share_of_the_marking_and_lose_nothing))
