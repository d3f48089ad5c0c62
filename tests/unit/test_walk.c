/* The heap walk. */
#include "heap_fixture.h"

#include "collectors/marksweep/collection.h"

#include <pthread.h>
#include <stdatomic.h>

struct census {
    struct fixture *f;
    uint64_t objects, cell_sum, stop_at;
};

static int count(void *object, void *data)
{
    struct census *census = data;

    if (gca_type_of(census->f->heap, object) == census->f->cell)
        census->cell_sum += ((struct cell *)object)->number;
    return ++census->objects == census->stop_at ? 7 : 0;
}

static struct census take_census(struct fixture *f)
{
    struct census census = {f};

    assert_int_equal(gca_walk(f->thread, count, &census), 0);
    return census;
}

static struct cell *new_cell(struct fixture *f, uint64_t number)
{
    struct cell *cell = gca_allocate(f->thread, f->cell);

    assert_non_null(cell);
    cell->number = number;
    return cell;
}

static void ignore(struct gca_thread *thread, void *object, void *data)
{
    (void)thread, (void)object, (void)data;
}

TEST(the_walk_shows_each_reachable_object_once_and_no_garbage)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE_WITH(*name, 8 * MIB, strlen(*name) % 2 ? GCA_ALIGN_16 : 0);
        struct cell *handle = NULL;
        struct gca_scope scope;

        assert_int_equal(take_census(&f).objects, 0);
        gca_scope_open(thread, &scope, &handle, 1);
        grow_list(&f, &f.root[0], 3000);
        grow_list(&f, &f.root[1], 3000);
        gca_collect(thread, GCA_PARTIAL);
        f.root[1] = gca_allocate_array(thread, f.vector, 10000);
        for (size_t i = 0; i < 10000; i++)
            gca_store(thread, f.root[1], (void **)f.root[1] + i, i % 2 ? f.root[0] : f.root[1]);
        assert_int_equal(gca_pin(thread, new_cell(&f, 1)), 0);
        assert_int_equal(gca_pin(thread, gca_allocate_array(thread, f.bytes, 100000)), 0);
        handle = new_cell(&f, 2);
        gca_store(thread, handle, &handle->item, &scope);

        uint64_t collections = statistics_of(f.heap).collections;
        struct census census = take_census(&f);
        assert_int_equal(census.objects, 3000 + 4);
        assert_int_equal(census.cell_sum, 3000 * 2999 / 2 + 3);
        assert_int_equal(statistics_of(f.heap).collections, collections);

        census = (struct census){&f, .stop_at = 10};
        assert_int_equal(gca_walk(thread, count, &census), 7);
        assert_int_equal(census.objects, 10);
        gca_scope_close(thread, &scope);
    }
}

TEST(the_walk_shows_what_ephemerons_and_queued_finalizers_still_hold)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 0);

        f.root[1] = new_cell(&f, 1);
        f.root[2] = new_cell(&f, 2);
        f.root[3] = new_cell(&f, 4);
        f.root[0] = gca_allocate_ephemeron(thread, f.root[1], f.root[2]);
        assert_int_equal(gca_add_finalizer(thread, f.root[3], ignore, NULL), 0);
        f.root[1] = f.root[2] = f.root[3] = NULL;
        assert_int_equal(take_census(&f).cell_sum, 1 + 2);
        gca_collect(thread, GCA_FULL);
        assert_int_equal(take_census(&f).cell_sum, 4);
        assert_int_equal(gca_run_finalizers(thread), 1);
        assert_int_equal(take_census(&f).cell_sum, 0);
    }
}

static void trace_hidden(struct gca_visitor *visitor, void *owner)
{
    uintptr_t *word = owner;

    *word = ~(uintptr_t)gca_visit(visitor, (void *)~*word); /* NOLINT(*-no-int-to-ptr) */
}

TEST(the_walk_follows_tracers)
{
    static const char *const collectors[] = {"default", "sticky,precise"};

    for (size_t i = 0; i < COUNT_OF(collectors); i++) {
        FIXTURE_WITH(collectors[i], 0, GCA_TRACED_TYPES);
        const struct gca_type *box =
            defined(f.heap, (struct gca_type_description){0, "box", sizeof(uintptr_t),
                                                          .tracer = trace_hidden});
        uintptr_t root = ~(uintptr_t)0;

        assert_int_equal(gca_add_traced_roots(f.heap, &root, trace_hidden), 0);
        f.root[0] = new_cell(&f, 5);
        uintptr_t *object = gca_allocate(thread, box);
        gca_will_write(thread, object, object, sizeof(*object));
        *object = ~(uintptr_t)f.root[0];
        root = ~(uintptr_t)object;
        f.root[0] = NULL;

        struct census census = take_census(&f);
        assert_true(census.objects == 2 && census.cell_sum == 5);
    }
}

static char *volatile static_pointer;

/* Stale words may add objects, so each cell has a bit of its own in the sum. */
TEST(the_walk_starts_from_ambiguous_roots_too)
{
    for (int scans_static_data = 0; scans_static_data < 2; scans_static_data++) {
        FIXTURE_WITH(scans_static_data ? "sticky" : "default", 0,
                     scans_static_data ? 0 : GCA_CONSERVATIVE_STACKS);

        assert_int_equal(gca_remove_roots(f.heap, f.root), 0);
        struct cell *volatile local = new_cell(&f, 1);
        static_pointer = (char *)new_cell(&f, 2) + 3;
        uint64_t expected = scans_static_data ? 3 : 1;
        assert_int_equal(take_census(&f).cell_sum & expected, expected);
        assert_int_equal(local->number, 1);
    }
}

static int keep_the_key(void *object, void *data)
{
    struct fixture *f = data;

    if (gca_type_of(f->heap, object) == f->bytes)
        f->root[1] = object;
    return 0;
}

/* The key is dead in the snapshot, and marking does not look at the roots again. */
TEST(a_callback_may_keep_a_weakly_held_object_during_incremental_marking)
{
    FIXTURE("sticky,precise,incremental,nursery=64K", 8 * MIB);

    f.root[1] = gca_allocate_array(thread, f.bytes, 8);
    f.root[0] = gca_allocate_ephemeron(thread, f.root[1], NULL);
    gca_collect(thread, GCA_FULL);
    f.root[1] = NULL;
    while (!gca_incremental_is_active(&gca_marksweep_of(f.heap->collector)->incremental))
        assert_true(push_cell(&f, thread, &f.root[2], 0));
    assert_int_equal(gca_walk(thread, keep_the_key, &f), 0);
    gca_collect(thread, GCA_PARTIAL);
    assert_true(f.last.full && f.root[1]);
    assert_ptr_equal(gca_ephemeron_key(thread, f.root[0]), f.root[1]);
}

struct bystander {
    struct fixture *f;
    atomic_bool finished;
    _Atomic uint64_t steps;
    uint64_t steps_seen, calls;
};

static void *keep_polling(void *argument)
{
    struct bystander *bystander = argument;
    struct gca_thread *thread;

    if (gca_attach(bystander->f->heap, &thread) < 0)
        abort();
    for (; !bystander->finished; bystander->steps++)
        gca_safepoint(thread);
    gca_detach(thread);
    return NULL;
}

/* Makes calls that take the heap's lock, and cuts the list. */
static int change_object(void *object, void *data)
{
    struct bystander *bystander = data;
    struct gca_thread *thread = bystander->f->thread;

    if (bystander->calls++ == 0)
        bystander->steps_seen = bystander->steps;
    gca_store(thread, object, &((struct cell *)object)->next, NULL);
    gca_note_external(thread, 1);
    return gca_pin(thread, object) || gca_unpin(thread, object) ||
           gca_cancel_finalizers(thread, object) || bystander->steps != bystander->steps_seen;
}

TEST(a_callback_may_change_objects_while_other_threads_stay_stopped)
{
    FIXTURE("default", 0);
    struct bystander bystander = {&f};
    pthread_t id;

    grow_list(&f, &f.root[0], 20000);
    assert_int_equal(pthread_create(&id, NULL, keep_polling, &bystander), 0);
    while (!bystander.steps)
        sched_yield();
    int result = gca_walk(thread, change_object, &bystander);
    bystander.finished = true;
    pthread_join(id, NULL);
    assert_true(result == 0 && bystander.calls == 20000);
    assert_int_equal(take_census(&f).objects, 1);
}

RUN_HEAP_TESTS(T(the_walk_shows_each_reachable_object_once_and_no_garbage),
               T(the_walk_shows_what_ephemerons_and_queued_finalizers_still_hold),
               T(the_walk_follows_tracers),
               T(a_callback_may_keep_a_weakly_held_object_during_incremental_marking),
               T(the_walk_starts_from_ambiguous_roots_too),
               T(a_callback_may_change_objects_while_other_threads_stay_stopped))
