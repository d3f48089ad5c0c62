/* Tracers, for objects whose pointers lie in unions and in memory from malloc, and for roots. */
#include "tagged_fixture.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <unistd.h>

/* A pointer is kept complemented, so that only the tracer can find it. */
struct entry {
    bool is_pointer;
    uintptr_t bits;
};

struct table {
    struct entry *entries; /* from malloc */
    size_t count;
    struct cell **plain; /* one more pointer, also from malloc */
};

/* Threads that are between two safepoints, and the calls of a tracer while there were any. */
static atomic_int changing, unsafe_calls;

static void trace_table(struct gca_visitor *visitor, void *owner)
{
    struct table *table = owner;

    unsafe_calls += changing;
    for (size_t i = 0; i < table->count; i++)
        if (table->entries[i].is_pointer)
            table->entries[i].bits =
                ~(uintptr_t)gca_visit(visitor, gca_word_as_pointer(~table->entries[i].bits));
    if (table->plain)
        *table->plain = gca_visit(visitor, *table->plain);
}

static void append(struct table *table, const void *pointer)
{
    if (!(table->count & (table->count - 1)))
        table->entries = reallocarray(table->entries, 2 * table->count + 1, sizeof(struct entry));
    table->entries[table->count++] = (struct entry){true, ~(uintptr_t)pointer};
}

static void *entry_at(const struct table *table, size_t index)
{
    return gca_word_as_pointer(~table->entries[index].bits);
}

static void assert_numbered(const struct table *table, size_t count)
{
    assert_int_equal(table->count, count);
    for (size_t i = 0; i < count; i++)
        assert_int_equal(((struct cell *)entry_at(table, i))->number, i);
}

/* The elements are padding, which makes an object of any size. */
static const struct gca_type *define_table(struct gca_heap *heap)
{
    return defined(heap, (struct gca_type_description){0, "table", sizeof(struct table),
                                                       .element_bytes = 1, .tracer = trace_table});
}

TEST(a_tracer_needs_its_feature_and_excludes_fields)
{
    struct gca_type_description description = {
        sizeof(description),    "table", sizeof(struct table),
        &(struct gca_field){0}, 1,       .tracer = trace_table};
    const struct gca_type *type;

    for (uint64_t features = 0; features <= GCA_TRACED_TYPES; features += GCA_TRACED_TYPES) {
        FEATURED(.features = features);

        assert_error(gca_define_type(f.heap, &description, &type), -EINVAL,
                     features ? "must list no fields" : "features lack GCA_TRACED_TYPES");
    }
    FIXTURE("default", 0);
    description.size = offsetof(struct gca_type_description, tracer);
    assert_int_equal(gca_define_type(f.heap, &description, &type), 0);
    assert_null(gca_layout_of(type)->tracer);
}

TEST(an_address_has_one_kind_of_roots)
{
    FIXTURE("default", 0);
    struct table table = {0};

    assert_error(gca_add_traced_roots(f.heap, &table, NULL), -EINVAL, "tracer is NULL");
    assert_error(gca_add_traced_roots(f.heap, gca_allocate(thread, f.cell), trace_table), -EINVAL,
                 "outside the heap");
    assert_error(gca_add_traced_roots(f.heap, f.root, trace_table), -EEXIST, "as a range of roots");
    assert_int_equal(gca_add_traced_roots(f.heap, &table, trace_table), 0);
    assert_int_equal(gca_add_traced_roots(f.heap, &table, trace_table), 0);
    assert_error(gca_add_roots(f.heap, &table, 1), -EEXIST, "with a tracer");
    assert_int_equal(gca_remove_roots(f.heap, &table), 0);
    assert_int_equal(gca_remove_roots(f.heap, &table), -ENOENT);
}

TEST(traced_roots_work_on_every_collector)
{
    FOR_EACH_COLLECTOR(name) {
        FIXTURE(*name, 0);
        struct table table = {0};

        assert_int_equal(gca_add_traced_roots(f.heap, &table, trace_table), 0);
        for (uint64_t i = 0; i < 300; i++) {
            append(&table, new_cell(&f, thread, i));
            if (i % 100 == 99)
                gca_collect(thread, i < 200 ? GCA_PARTIAL : GCA_FULL);
        }
        assert_int_equal(gca_verify(thread), 0);
        assert_numbered(&table, 300);
        assert_int_equal(gca_remove_roots(f.heap, &table), 0);
        gca_collect(thread, GCA_FULL);
        assert_int_equal(f.last.survived_bytes, 0);
        free(table.entries);
    }
}

TEST(the_verifier_names_what_a_tracer_visits)
{
    FEATURED(.collector = "sticky,precise", .features = GCA_TRACED_TYPES);
    struct table roots = {0}, *table = gca_allocate(thread, define_table(f.heap));
    const void *dead = new_cell(&f, thread, 0);

    assert_int_equal(gca_add_traced_roots(f.heap, &roots, trace_table), 0);
    append(&roots, table);
    gca_collect(thread, GCA_FULL);
    append(&roots, dead);
    assert_error(gca_verify(thread), -EFAULT, "root 1 that the tracer of 0x");
    roots.count = 1;
    append(table, new_cell(&f, thread, 0));
    assert_error(gca_verify(thread), -EFAULT, "pointer 0 that the tracer of the table at");
    assert_non_null(strstr(gca_error(), "without gca_will_write"));
    gca_will_write(thread, table, NULL, 0);
    assert_int_equal(gca_verify(thread), 0);
    free(table->entries);
    free(roots.entries);
}

/* The table is root 0. New cells reach it by each of the two barriers in turn. */
static void fill_old_table(struct fixture *f, size_t count)
{
    struct gca_thread *thread = f->thread;
    struct table **table = (struct table **)&f->root[0];

    (*table)->plain = calloc(1, sizeof(void *));
    gca_collect(thread, GCA_FULL);
    for (int round = 0; round < 4; round++) {
        for (size_t i = 0; round % 2 == 0 && i < count / 2; i++) {
            struct cell *cell = new_cell(f, thread, (*table)->count);

            gca_will_write(thread, *table, NULL, 0);
            append(*table, cell);
        }
        if (round % 2) {
            struct cell *cell = new_cell(f, thread, count);

            gca_store(thread, *table, (*table)->plain, cell);
        }
        for (int again = 0; again < 2; again++) {
            assert_int_equal(gca_verify(thread), 0);
            gca_collect(thread, GCA_PARTIAL);
        }
    }
    assert_int_equal(gca_verify(thread), 0);
    assert_numbered(*table, count);
    assert_int_equal((*(*table)->plain)->number, count);
    free((*table)->entries);
    free((*table)->plain);
    **table = (struct table){0};
}

TEST(an_old_traced_object_keeps_new_objects_by_either_barrier)
{
    static const size_t paddings[] = {0, 3 * GCA_CARD_BYTES, 2 * GCA_FRAME};

    FOR_EACH_COLLECTOR(name) {
        FEATURED(.collector = *name, .features = GCA_TRACED_TYPES);

        for (size_t i = 0; thread && i < COUNT_OF(paddings); i++) {
            f.root[0] = gca_allocate_array(thread, define_table(f.heap), paddings[i]);
            fill_old_table(&f, 100);
        }
    }
}

TEST(a_tracer_may_visit_more_than_a_mark_stack_holds)
{
    const size_t count = 2 * (size_t)GCA_MARK_STACK_ENTRIES;
    static const char *const collectors[] = {"sticky,precise", "sticky,precise,markers=3",
                                             "boundary,precise,queue"};

    for (size_t i = 0; i < COUNT_OF(collectors); i++) {
        FEATURED(.collector = collectors[i], .features = GCA_TRACED_TYPES);
        struct table *table = gca_allocate(thread, define_table(f.heap));

        f.root[0] = (void *)table;
        while (table->count < count) {
            f.root[1] = NULL;
            assert_true(push_cell(&f, thread, &f.root[1], 0) &&
                        push_cell(&f, thread, &f.root[1], table->count));
            gca_will_write(thread, table, NULL, 0);
            append(table, f.root[1]);
        }
        gca_collect(thread, GCA_FULL);
        assert_int_equal(gca_verify(thread), 0);
        assert_numbered(table, count);
        free(table->entries);
    }
}

#define MOVED_CELLS 64

TEST(incremental_marking_finds_what_moves_out_of_a_traced_object)
{
    static const char *const collectors[] = {"sticky,precise,incremental,nursery=256K",
                                             "boundary,precise,incremental,nursery=256K"};

    for (size_t i = 0; i < COUNT_OF(collectors); i++) {
        FEATURED(.collector = collectors[i], .limit_bytes = 16 * MIB, .features = GCA_TRACED_TYPES);
        const struct gca_block_table *blocks = &gca_marksweep_of(f.heap->collector)->space.table;
        const struct gca_type *type = define_table(f.heap);
        struct table *far = gca_allocate(thread, type), *near = gca_allocate(thread, type);

        f.root[1] = (void *)near;
        assert_true(push_cell(&f, thread, &f.root[0], 0));
        gca_store(thread, f.root[0], &f.root[0]->item, far);
        while (far->count < MOVED_CELLS)
            append(far, new_cell(&f, thread, 0));
        grow_list(&f, &f.root[0], 4 * MIB / CELL_BYTES);
        gca_collect(thread, GCA_FULL);
        start_marking(&f);
        churn(&f, 4 * GCA_FRAME);

        /* Removing a pointer needs no barrier. Each goes to an old object, a new one or a root. */
        assert_true(gca_is_unmarked(blocks, far) && !gca_is_unmarked(blocks, near));
        f.root[2] = entry_at(far, --far->count);
        while (far->count) {
            gca_will_write(thread, near, NULL, 0);
            append(near, entry_at(far, --far->count));
            assert_true(push_cell(&f, thread, &f.root[3], 0));
            if (far->count)
                gca_store(thread, f.root[3], &f.root[3]->item, entry_at(far, --far->count));
        }
        assert_true(gca_is_unmarked(blocks, far));

        /* One moves again as a second round begins, into a frame that is still being filled. */
        struct gca_incremental *incremental = &gca_marksweep_of(f.heap->collector)->incremental;
        incremental->round_bytes = GIB;
        while (!incremental->rounds)
            f.root[4] = new_cell(&f, thread, 0);
        assert_true(gca_is_unmarked(blocks, entry_at(near, near->count - 1)));
        gca_store(thread, f.root[4], &f.root[4]->item, entry_at(near, --near->count));
        while (is_marking(&f))
            churn(&f, GCA_FRAME);
        assert_int_equal(gca_verify(thread), 0);
        free(far->entries);
        free(near->entries);
    }
}

#define TABLES 16

struct worker {
    struct fixture *fixture;
    const struct gca_type *type;
    uint64_t seed;
    bool intact;
};

/* Keeps replacing the contents of its tables with lists, which live long enough to grow old. */
static void *change_tables(void *data)
{
    struct worker *worker = data;
    struct table *tables[TABLES] = {0};
    struct gca_thread *thread;
    struct gca_scope scope;

    if (gca_attach(worker->fixture->heap, &thread) < 0)
        return NULL;
    gca_scope_open(thread, &scope, tables, TABLES);
    for (size_t i = 0; i < TABLES; i++)
        tables[i] = gca_allocate(thread, worker->type);
    worker->intact = true;
    for (uint64_t step = 0; step < UINT64_C(400000) * test_rounds(); step++) {
        struct cell *cell = gca_allocate(thread, worker->fixture->cell);
        struct table *table = tables[random_below(&worker->seed, TABLES)];

        changing++;
        if (random_below(&worker->seed, 2000) == 0) {
            sched_yield();
            for (size_t i = 0; i < table->count; i++)
                worker->intact &= ((struct cell *)entry_at(table, i))->number == i;
            table->count = 0;
        }
        cell->number = table->count;
        gca_will_write(thread, table, NULL, 0);
        append(table, cell);
        changing--;
    }
    for (size_t i = 0; i < TABLES; i++) {
        free(tables[i]->entries);
        *tables[i] = (struct table){0};
    }
    gca_scope_close(thread, &scope);
    gca_detach(thread);
    return NULL;
}

static void count_incremental(const struct gca_collection_event *event, void *data)
{
    *(unsigned *)data += strstr(event->reason, "incremental") != NULL;
}

TEST(incremental_marking_never_traces_an_object_that_another_thread_is_changing)
{
    FEATURED(.collector = "boundary,precise,poison,incremental,nursery=256K",
             .limit_bytes = 12 * MIB, .features = GCA_TRACED_TYPES);
    uint64_t seed = random_seed();
    struct worker workers[] = {{&f, define_table(f.heap), seed}, {&f, define_table(f.heap), ~seed}};
    pthread_t ids[COUNT_OF(workers)];
    unsigned markings = 0;

    f.heap->on_collection = count_incremental;
    f.heap->data = &markings;
    gca_blocking_begin(thread);
    for (size_t i = 0; i < COUNT_OF(workers); i++)
        assert_int_equal(pthread_create(&ids[i], NULL, change_tables, &workers[i]), 0);
    for (size_t i = 0; i < COUNT_OF(workers); i++)
        pthread_join(ids[i], NULL);
    gca_blocking_end(thread);
    assert_true(workers[0].intact && workers[1].intact);
    assert_true(markings > 0);
    assert_int_equal(unsafe_calls, 0);
}

TEST(a_heap_with_traced_types_runs_without_a_trace)
{
    char path[] = "/tmp/gcadvisor-trace-XXXXXX";

    close(mkstemp(path));
    setenv("GCADVISOR_TRACE", path, 1);
    FEATURED(.collector = "appel", .features = GCA_TRACED_TYPES);
    unsetenv("GCADVISOR_TRACE");
    unlink(path);
    assert_null(f.heap->observer);
    assert_string_equal(gca_heap_collector(f.heap), "appel");
}

RUN_HEAP_TESTS(T(a_tracer_needs_its_feature_and_excludes_fields),
               T(an_address_has_one_kind_of_roots), T(traced_roots_work_on_every_collector),
               T(the_verifier_names_what_a_tracer_visits),
               T(a_tracer_may_visit_more_than_a_mark_stack_holds),
               T(incremental_marking_finds_what_moves_out_of_a_traced_object),
               T(incremental_marking_never_traces_an_object_that_another_thread_is_changing),
               T(a_heap_with_traced_types_runs_without_a_trace),
               T(an_old_traced_object_keeps_new_objects_by_either_barrier))
