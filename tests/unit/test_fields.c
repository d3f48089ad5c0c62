/* Tagged words and gca_will_write; and the validation and refusal of features. */
#include "invariant.h"
#include "tagged_fixture.h"

#include "ctl/tune/trials.h"
#include "heap/features.h"
#include "heap/fields.h"

#include <sys/wait.h>
#include <unistd.h>

static int try_heap(struct gca_heap_options options)
{
    struct gca_heap *heap = NULL;

    options.size = options.size ? options.size : sizeof(options);
    setenv("GCADVISOR_SOCKET", "/nonexistent/socket", 1);
    int error = gca_heap_create(&options, &heap);
    gca_heap_destroy(heap);
    return error;
}

TEST(a_tagging_that_cannot_work_is_refused_with_its_fault)
{
    static const struct {
        struct gca_tagging tagging;
        const char *fault;
    } bad[] = {
        {{0, TAG_MASK, POINTER_TAG, POINTER_TAG}, "address_mask: 0 lacks"},
        {{UINT32_MAX, TAG_MASK, POINTER_TAG, POINTER_TAG}, "which the heap's addresses need"},
        {{~UINT64_C(15), 15, 1, 1}, "which the heap's addresses need"},
        {{~TAG_MASK, TAG_MASK, OTHER_POINTER_TAG, POINTER_TAG}, "is above last_tag"},
        {{~TAG_MASK, TAG_MASK, 0xfffc, 0xfffc}, "not shifted down"},
        {{UINT64_MAX, TAG_MASK, POINTER_TAG, POINTER_TAG}, "does not remove first_tag"},
        {{~TAG_MASK, TAG_MASK | 64, POINTER_TAG, POINTER_TAG}, "overlaps the address bits"},
    };
    static const struct gca_tagging good[] = {
        {~UINT64_C(7), 7, 1, 3},                          /* in the low bits */
        {UINT64_MAX, TAG_MASK | 2, 0, 0},                 /* pointers have no tag; numbers do */
        {~TAG_MASK, UINT64_MAX, POINTER_TAG, UINT64_MAX}, /* a range of whole words */
    };

    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_error(try_heap((struct gca_heap_options){.tagging = bad[i].tagging}), -EINVAL,
                     bad[i].fault);
    for (size_t i = 0; i < COUNT_OF(good); i++)
        assert_int_equal(try_heap((struct gca_heap_options){.tagging = good[i]}), 0);
    assert_int_equal(try_heap((struct gca_heap_options){.features = GCA_ALIGN_16,
                                                        .tagging = {~UINT64_C(15), 15, 1, 9}}),
                     0);
}

TEST(unknown_features_are_refused_and_an_older_caller_has_none)
{
    assert_error(try_heap((struct gca_heap_options){.features = GCA_TRACED_TYPES | 1 << 20}),
                 -EINVAL, "does not know the bits 0x100000");
    assert_error(try_heap((struct gca_heap_options){.features = GCA_TAGGING}), -EINVAL,
                 "does not know the bits");
    assert_int_equal(try_heap((struct gca_heap_options){offsetof(struct gca_heap_options, features),
                                                        .features = UINT64_MAX, .tagging = {1}}),
                     0);
}

TEST(a_collector_names_the_feature_that_it_lacks)
{
    assert_error(try_heap((struct gca_heap_options){.collector = "sticky,dirty=kernel",
                                                    .features = GCA_TRACED_TYPES}),
                 -EINVAL, "the collector 'sticky' lacks GCA_TRACED_TYPES, because the kernel");
    assert_int_equal(try_heap((struct gca_heap_options){.collector = "sticky,dirty=kernel",
                                                        .tagging = NAN_BOXING}),
                     0);
    assert_int_equal(try_heap((struct gca_heap_options){.collector = "regions",
                                                        .features = GCA_TRACED_TYPES,
                                                        .tagging = NAN_BOXING}),
                     0);
}

static void open_tagged_scope_without_tagging(void *unused)
{
    (void)unused;
    FIXTURE("default", 0);
    struct gca_scope scope;
    void *word = NULL;

    gca_scope_open(thread, &scope, &word, 1 | GCA_TAGGED);
    gca_collect(thread, GCA_FULL);
}

TEST(nothing_may_be_tagged_in_a_heap_without_tagging)
{
    FIXTURE("default", 0);
    struct gca_field field = {0, "value", NULL, GCA_TAGGED};
    const struct gca_type_description description = {sizeof(description), "box", 8, &field, 1};
    const struct gca_type *type;
    static void *word;

    assert_error(gca_define_type(f.heap, &description, &type), -EINVAL, "give no tagging");
    field.flags = 1;
    assert_error(gca_define_type(f.heap, &description, &type), -EINVAL, "0 or GCA_TAGGED");
    assert_error(gca_add_roots(f.heap, &word, 1 | GCA_TAGGED), -EINVAL, "give no tagging");
    assert_aborts(open_tagged_scope_without_tagging, NULL, "a scope is GCA_TAGGED");
}

/* More words than roots.c untags at once. */
#define WORDS 150

/*
 * Even words point to cells, with either tag. Odd words are numbers whose low bits are the address
 * of the cell in `decoy`: a subnormal double, a normal one, and a tag just outside the range.
 */
static void *word_for(size_t index, const struct cell *cell, const void *decoy)
{
    static const uint64_t number_tags[] = {0, UINT64_C(0x4009) << 48, UINT64_C(0xfffe) << 48};

    return index % 2 ? box(decoy, number_tags[index % 3])
                     : box(cell, index % 4 ? POINTER_TAG : OTHER_POINTER_TAG);
}

static void assert_words(void *const *words, size_t count, const void *decoy)
{
    for (size_t i = 0; i < count; i++) {
        assert_ptr_equal(words[i], word_for(i, unbox(words[i]), decoy));
        assert_true(i % 2 || ((struct cell *)unbox(words[i]))->number == i);
    }
}

struct mixed {
    void *tagged[2];
    struct cell *plain;
};

TEST(tagged_pointers_follow_their_objects_and_numbers_keep_nothing_alive)
{
    static const struct gca_field fields[] = {
        {0, "a", NULL, GCA_TAGGED}, {8, "b", NULL, GCA_TAGGED}, {16, "plain"}};

    FOR_EACH_COLLECTOR(name) {
        FEATURED(.collector = *name, .tagging = NAN_BOXING);
        void *roots[WORDS] = {0}, *handles[WORDS] = {0};
        struct gca_scope scope;

        if (!thread)
            continue;
        assert_int_equal(gca_add_roots(f.heap, roots, WORDS | GCA_TAGGED), 0);
        gca_scope_open(thread, &scope, handles, WORDS | GCA_TAGGED);
        f.root[0] = gca_allocate_array(thread, define_words(f.heap, GCA_TAGGED), WORDS);
        f.root[1] =
            gca_allocate(thread, defined(f.heap, (struct gca_type_description){
                                                     0, "mixed", sizeof(struct mixed), fields, 3}));
        gca_collect(thread, GCA_FULL);
        gca_collect(thread, GCA_PARTIAL);
        f.root[2] = new_cell(&f, thread, 0);
        f.root[3] = gca_allocate_ephemeron(thread, f.root[2], NULL);
        const void *decoy = f.root[2];
        for (size_t i = 0; i < WORDS; i++) {
            roots[i] = word_for(i, new_cell(&f, thread, i), decoy);
            handles[i] = word_for(i, new_cell(&f, thread, i), decoy);
            void *word = word_for(i, new_cell(&f, thread, i), decoy);
            gca_store(thread, f.root[0], (void **)f.root[0] + i, word);
            word = word_for(i, new_cell(&f, thread, i), decoy);
            if (i < 2)
                gca_store(thread, f.root[1], (void **)f.root[1] + i, word);
        }
        struct cell *cell = new_cell(&f, thread, WORDS);
        gca_store(thread, f.root[1], &((struct mixed *)f.root[1])->plain, cell);
        f.root[2] = NULL;
        for (int round = 0; round < 4; round++) {
            assert_int_equal(gca_verify(thread), 0);
            gca_collect(thread, round < 3 ? GCA_PARTIAL : GCA_FULL);
            assert_words(roots, WORDS, decoy);
            assert_words(handles, WORDS, decoy);
            assert_words((void **)f.root[0], WORDS, decoy);
            assert_words((void **)f.root[1], 2, decoy);
            assert_int_equal(((struct mixed *)f.root[1])->plain->number, WORDS);
        }
        assert_int_equal(gca_verify(thread), 0);
        assert_null(gca_ephemeron_key(thread, f.root[3]));
        gca_scope_close(thread, &scope);
    }
}

TEST(the_verifier_names_a_tagged_field_and_a_tagged_root)
{
    FEATURED(.collector = "sticky,precise", .tagging = NAN_BOXING);
    void *roots[WORDS] = {0};
    char place[100];

    assert_int_equal(gca_add_roots(f.heap, roots, WORDS | GCA_TAGGED), 0);
    void **words = gca_allocate_array(thread, define_words(f.heap, GCA_TAGGED), 2);
    const void *dead = new_cell(&f, thread, 0);
    roots[0] = box(words, POINTER_TAG);
    gca_collect(thread, GCA_FULL);
    roots[WORDS - 1] = box(dead, POINTER_TAG);
    snprintf(place, sizeof(place), "root %d of the %d at %p", WORDS - 1, WORDS, (void *)roots);
    assert_error(gca_verify(thread), -EFAULT, place);
    roots[WORDS - 1] = NULL;
    words[1] = box(new_cell(&f, thread, 0), POINTER_TAG);
    assert_error(gca_verify(thread), -EFAULT, "field 'word' (offset 0) in element 1 of the words");
    gca_will_write(thread, words, &words[1], sizeof(*words));
    assert_int_equal(gca_verify(thread), 0);
}

TEST(the_verifier_names_a_tagged_pointer_that_is_not_declared)
{
    FEATURED(.collector = "default", .tagging = NAN_BOXING);

    f.root[0] = box(&f, POINTER_TAG);
    assert_int_equal(gca_verify(thread), 0);
    f.root[0] = box(new_cell(&f, thread, 0), POINTER_TAG);
    assert_error(gca_verify(thread), -EFAULT, "GCA_TAGGED is missing");
}

static void give_an_ephemeron_a_tag(void *as_key)
{
    FEATURED(.collector = "default", .tagging = NAN_BOXING);
    void *plain = new_cell(&f, thread, 0), *tagged = box(plain, POINTER_TAG);

    gca_allocate_ephemeron(thread, as_key ? tagged : plain, as_key ? plain : tagged);
}

TEST(an_ephemeron_refuses_a_tagged_pointer)
{
    assert_aborts(give_an_ephemeron_a_tag, NULL, "was given a tagged pointer");
    assert_aborts(give_an_ephemeron_a_tag, &(char){0}, "was given a tagged pointer");
}

TEST(a_tagged_pointer_has_the_hash_of_its_object)
{
    FEATURED(.collector = "semispace", .tagging = NAN_BOXING);

    f.root[0] = new_cell(&f, thread, 0);
    uint64_t hash = gca_hash_of(thread, box(f.root[0], POINTER_TAG));
    gca_collect(thread, GCA_FULL);
    assert_int_equal(gca_hash_of(thread, box(f.root[0], POINTER_TAG)), hash);
    assert_int_equal(gca_hash_of(thread, f.root[0]), hash);
}

static void add_offset(void *data, const struct gca_field *field, gca_slot *slot)
{
    (void)field;
    *(uint64_t *)data = *(uint64_t *)data * 100 + (uintptr_t)*slot;
}

TEST(a_range_covers_the_fields_that_it_overlaps)
{
    FIXTURE("sticky,precise", 0);
    static const struct gca_field fixed = {8}, element[] = {{0}, {16}};
    const struct gca_type *type =
        defined(f.heap, (struct gca_type_description){0, "table", 16, &fixed, 1, 24, element, 2});
    uint64_t *words = gca_allocate_array(thread, type, 2);
    static const struct {
        ptrdiff_t start;
        uint64_t bytes, words; /* the index of each visited word, in base 100 */
    } cases[] = {{0, UNLIMITED, 102040507}, {-64, 73, 1}, {15, 2, 102}, {24, 8, 0}, {33, 0, 0},
                 {39, 18, 40507},           {64, 800, 0}};

    for (uint64_t i = 0; i < 8; i++)
        words[i] = i;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint64_t seen = 0;

        gca_visit_fields(gca_layout_of(type), (char *)words, (char *)words + cases[i].start,
                         cases[i].bytes, add_offset, &seen);
        assert_int_equal(seen, cases[i].words);
    }
}

/* Copies new cells into the middle of an old array of this length, and swaps one into its end. */
static void write_raw(struct fixture *f, const struct gca_type *type, size_t length, uint64_t tag)
{
    struct gca_thread *thread = f->thread;
    void **copied = calloc(length / 2, sizeof(*copied)), *expected = NULL;

    f->root[0] = gca_allocate_array(thread, type, length);
    gca_collect(thread, GCA_FULL);
    gca_collect(thread, GCA_PARTIAL);
    assert_int_equal(gca_add_roots(f->heap, copied, length / 2 | (tag ? GCA_TAGGED : 0)), 0);
    for (size_t i = 0; i < length / 2; i++)
        copied[i] = box(new_cell(f, thread, length / 4 + i), tag);
    void *swapped = box(new_cell(f, thread, length - 1), tag), **words = (void **)f->root[0];
    gca_will_write(thread, words, words + length / 4, length / 2 * sizeof(*words));
    memcpy(words + length / 4, copied, length / 2 * sizeof(*words));
    gca_will_write(thread, words, words + length - 1, sizeof(*words));
    assert_true(__atomic_compare_exchange_n(words + length - 1, &expected, swapped, false,
                                            __ATOMIC_RELEASE, __ATOMIC_RELAXED));
    assert_int_equal(gca_remove_roots(f->heap, copied), 0);
    free(copied);
    for (int round = 0; round < 3; round++) {
        assert_int_equal(gca_verify(thread), 0);
        gca_collect(thread, GCA_PARTIAL);
    }
    words = (void **)f->root[0];
    for (size_t i = 0; i < length; i++)
        assert_true(!words[i] || ((struct cell *)unbox(words[i]))->number == i);
}

TEST(a_bulk_copy_and_a_swap_into_an_old_array_keep_new_objects)
{
    FOR_EACH_COLLECTOR(name) {
        for (int tagged = 0; tagged < 2; tagged++) {
            FEATURED(.collector = *name, .tagging = tagged ? NAN_BOXING : (struct gca_tagging){0});

            /* The longer array spans three frames. */
            for (size_t length = 200; thread && length <= 10000; length *= 50)
                write_raw(&f, define_words(f.heap, tagged ? GCA_TAGGED : 0), length,
                          tagged ? POINTER_TAG : 0);
        }
    }
}

TEST(a_raw_write_keeps_a_counted_region)
{
    FIXTURE("regions:counted", 0);

    grow_list(&f, &f.root[0], 1);
    gca_collect(thread, GCA_FULL);
    struct cell *cell = gca_allocate_in(thread, f.cell, 0, 1);
    gca_will_write(thread, f.root[0], &f.root[0]->item, sizeof(void *));
    f.root[0]->item = cell;
    churn(&f, GCA_FRAME);
    gca_collect(thread, GCA_PARTIAL);
    assert_false(f.last.full);
    assert_int_equal(gca_verify(thread), 0);
}

static void write_past_the_end(void *unused)
{
    (void)unused;
    FIXTURE("connectivity,verify", 0);
    struct cell *cell = gca_allocate(thread, f.cell);

    gca_will_write(thread, cell, cell, sizeof(*cell));
    gca_will_write(thread, cell, &cell->item, sizeof(*cell));
}

TEST(verify_checks_the_range_of_a_raw_write_and_the_types_written)
{
    FIXTURE("connectivity", 0);

    assert_aborts(write_past_the_end, NULL, "gca_will_write was given 24 bytes");
    grow_list(&f, &f.root[0], 1);
    void *bytes = gca_allocate(thread, f.bytes);
    gca_will_write(thread, f.root[0], &f.root[0]->next, sizeof(void *));
    f.root[0]->next = bytes;
    assert_int_equal(gca_verify(thread), -EFAULT);
}

TEST(the_snapshot_keeps_what_tagged_stores_and_raw_writes_overwrite)
{
    FEATURED(.collector = "sticky,precise,incremental,nursery=256K", .limit_bytes = 16 * MIB,
             .tagging = NAN_BOXING);
    const struct gca_block_table *table = &gca_marksweep_of(f.heap->collector)->space.table;
    void **words = gca_allocate_array(thread, define_words(f.heap, GCA_TAGGED), 4);

    assert_true(push_cell(&f, thread, &f.root[0], 0));
    gca_store(thread, f.root[0], &f.root[0]->item, words);
    grow_list(&f, &f.root[0], 2 * MIB / CELL_BYTES);
    gca_store(thread, words, &words[0], box(new_cell(&f, thread, 0), POINTER_TAG));
    gca_store(thread, words, &words[1], box(new_cell(&f, thread, 1), POINTER_TAG));
    f.root[3] = new_cell(&f, thread, 2);
    words[2] = words[3] = f.root[3];
    f.root[4] = gca_allocate_ephemeron(thread, f.root[3], NULL);
    gca_collect(thread, GCA_FULL);
    f.root[3] = NULL;
    start_marking(&f);

    /* The roots have been scanned, and `words`, at the end of the list, has not. */
    assert_true(gca_is_unmarked(table, words));
    f.root[1] = unbox(words[0]);
    f.root[2] = unbox(words[1]);
    gca_store(thread, words, &words[0], NULL);
    gca_store(thread, words, &words[2], NULL);
    gca_will_write(thread, words, &words[1], 3 * sizeof(*words));
    memset(&words[1], 0, 3 * sizeof(*words));
    while (is_marking(&f))
        churn(&f, GCA_FRAME);
    assert_int_equal(gca_verify(thread), 0);
    assert_null(gca_ephemeron_key(thread, f.root[4]));
}

#define RECORDED_WORDS 8
#define RECORDED_CELLS 400

/* Each step rotates the array, which drops its last cell, and puts a new one first. */
static void run_recorded(void)
{
    FEATURED(.tagging = NAN_BOXING);
    void *handle = NULL;
    struct gca_scope scope;

    gca_scope_open(thread, &scope, &handle, 1 | GCA_TAGGED);
    void **words = gca_allocate_array(thread, define_words(f.heap, GCA_TAGGED), RECORDED_WORDS + 1);
    handle = box(words, POINTER_TAG);
    for (uint64_t i = 0; i < RECORDED_CELLS; i++) {
        void *cell = new_cell(&f, thread, i);

        gca_will_write(thread, words, &words[i % 2], (RECORDED_WORDS - i % 2) * sizeof(*words));
        memmove(&words[1], words, (RECORDED_WORDS - 1) * sizeof(*words));
        gca_store(thread, words, &words[0], box(cell, POINTER_TAG));
        /* A number, which must not count as a pointer to the first cell. */
        if (i == 0)
            gca_store(thread, words, &words[RECORDED_WORDS], cell);
        if (i % 100 == 50)
            gca_collect(thread, GCA_FULL);
    }
}

TEST(tagged_words_and_raw_writes_are_recorded_and_replayed)
{
    char path[] = "/tmp/gcadvisor-trace-XXXXXX";
    FILE *file = fdopen(mkstemp(path), "r");
    int status = -1, now = 0, deaths = 0, born[RECORDED_CELLS + 2] = {0};
    pid_t child = fork();

    if (child == 0) {
        setenv("GCADVISOR_TRACE", path, 1);
        setenv("CMOCKA_TEST_ABORT", "1", 1);
        run_recorded();
        _exit(0);
    }
    waitpid(child, &status, 0);
    unlink(path);
    assert_int_equal(status, 0);

    struct trace *trace = trace_open(file);
    for (struct trace_event event; trace_next(trace, &event);) {
        if (event.kind == GCA_EVENT_ALLOCATE)
            born[event.object] = ++now;
        if (event.kind == GCA_EVENT_DEATH) {
            assert_int_equal(now - born[event.object], RECORDED_WORDS);
            deaths++;
        }
    }
    assert_string_equal(trace->error, "");
    assert_int_equal(deaths, RECORDED_CELLS - RECORDED_WORDS);
    trace_close(trace);

    struct trace_summary summary;
    struct trials trials = {0};
    rewind(file);
    summary_read(&summary, file, NULL);
    trials_add(&trials, "appel");
    trials_add(&trials, "connectivity");
    assert_true(trials_run(&trials, &summary, file, 4 * MIB));
    assert_int_equal(trials.list.items[0].result.outcome, FINISHED);
    assert_int_equal(trials.list.items[1].result.outcome, FINISHED);
    trials_free(&trials);
    summary_free(&summary);
    fclose(file);
}

RUN_HEAP_TESTS(T(a_tagging_that_cannot_work_is_refused_with_its_fault),
               T(unknown_features_are_refused_and_an_older_caller_has_none),
               T(a_collector_names_the_feature_that_it_lacks),
               T(nothing_may_be_tagged_in_a_heap_without_tagging),
               T(the_verifier_names_a_tagged_field_and_a_tagged_root),
               T(the_verifier_names_a_tagged_pointer_that_is_not_declared),
               T(an_ephemeron_refuses_a_tagged_pointer),
               T(a_tagged_pointer_has_the_hash_of_its_object),
               T(a_range_covers_the_fields_that_it_overlaps),
               T(verify_checks_the_range_of_a_raw_write_and_the_types_written),
               T(the_snapshot_keeps_what_tagged_stores_and_raw_writes_overwrite),
               T(tagged_words_and_raw_writes_are_recorded_and_replayed),
               T(a_raw_write_keeps_a_counted_region),
               T(tagged_pointers_follow_their_objects_and_numbers_keep_nothing_alive),
               T(a_bulk_copy_and_a_swap_into_an_old_array_keep_new_objects))
