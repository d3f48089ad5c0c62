/* Regions and their counts; allocation sites; and profiles. */
#include "tagged_fixture.h"

#include "collectors/copying/regions/regions.h"
#include "recording/profile.h"

#include <unistd.h>

static struct cell *cell_in(struct fixture *f, unsigned region)
{
    struct cell *cell = gca_allocate_in(f->thread, f->cell, 0, region);

    assert_non_null(cell);
    return cell;
}

/* Allocates in the nursery first, since with an empty one the collection would be major. */
static void collect_minor(struct fixture *f)
{
    churn(f, 256);
    gca_collect(f->thread, GCA_PARTIAL);
    assert_false(f->last.full);
}

TEST(a_full_region_does_not_move_and_needs_no_reserve)
{
    FIXTURE("regions,verify,poison", 8 * MIB);
    const uint64_t count = 7 * MIB / GCA_FRAME * (GCA_FRAME_ROOM / CELL_BYTES);

    for (uint64_t i = 0; i < count; i++) {
        struct cell *cell = cell_in(&f, 3);

        cell->number = i;
        gca_store(thread, cell, &cell->next, f.root[0]);
        f.root[0] = cell;
    }
    const struct cell *head = f.root[0];
    assert_int_equal(statistics_of(f.heap).reserve_bytes, 0);
    churn(&f, 2 * MIB);
    gca_collect(thread, GCA_FULL);
    assert_true(f.root[0] == head && list_is_whole(head, count));
    assert_int_equal(statistics_of(f.heap).copied_bytes, 0);
}

/* Allocates `count` cells in the regions in turn, and keeps one in `every`. */
static void scatter(struct fixture *f, uint64_t count, uint64_t every, unsigned regions)
{
    for (uint64_t i = 0; i < count; i++) {
        struct cell *cell = cell_in(f, (unsigned)(1 + i % regions));

        if (i % every)
            continue;
        cell->number = i / every;
        gca_store(f->thread, cell, &cell->next, f->root[0]);
        f->root[0] = cell;
    }
    assert_true(list_is_whole(f->root[0], count / every));
}

TEST(a_poor_choice_of_region_makes_no_allocation_fail)
{
    static const struct {
        uint64_t count, every;
        unsigned regions;
    } cases[] = {{1000000, 1000, 1}, {150000, 3, 1}, {1000000, 100, GCA_REGIONS_MAX}};

    for (size_t i = 0; i < 2 * COUNT_OF(cases); i++) {
        FIXTURE(i % 2 ? "regions:counted,verify,poison" : "regions,verify,poison", 4 * MIB);

        scatter(&f, cases[i / 2].count, cases[i / 2].every, cases[i / 2].regions);
        assert_in_range(statistics_of(f.heap).collections, 1, 100);
    }
}

TEST(the_last_resort_compacts_frames_that_are_mostly_alive)
{
    for (uint64_t percent = 55; percent < 75; percent += 15) {
        FIXTURE("regions,elastic", 8 * MIB);
        uint64_t made = 0, kept = 0;

        for (struct cell *cell; (cell = gca_allocate_in(thread, f.cell, 0, 1)); made++) {
            if (made % 100 >= percent)
                continue;
            cell->number = kept++;
            gca_store(thread, cell, &cell->next, f.root[0]);
            f.root[0] = cell;
        }
        assert_in_range(kept * CELL_BYTES, 7 * MIB, 8 * MIB);
        assert_true(list_is_whole(f.root[0], kept));
    }
}

TEST(a_few_survivors_do_not_hold_a_regions_frames)
{
    FIXTURE("regions", 0);

    scatter(&f, 10000000, 1000, 1);
    assert_in_range(f.most_examined_bytes, 1, 150 * MIB);
    for (int i = 0; i < 100; i++) {
        struct cell *cell = cell_in(&f, 1);

        gca_store(thread, cell, &cell->next, f.root[1]);
        f.root[1] = cell;
        gca_collect(thread, GCA_FULL);
    }
    assert_int_equal(gca_region_frames(f.heap, 1), 1);
    assert_true(list_is_whole(f.root[0], 10000));
}

TEST(counts_leave_out_the_young_the_roots_and_the_region_itself)
{
    FIXTURE("regions:counted,verify,poison", 0);
    struct cell *first = cell_in(&f, 1), *second = cell_in(&f, 1), *other = cell_in(&f, 2);

    f.root[0] = first;
    f.root[1] = other;
    f.root[2] = cell_in(&f, 0);
    gca_store(thread, first, &first->next, second);
    gca_store(thread, f.root[2], &f.root[2]->next, second);
    assert_int_equal(gca_region_references(f.heap, 1), 0);
    gca_store(thread, other, &other->next, second);
    assert_int_equal(gca_region_references(f.heap, 1), 1);

    collect_minor(&f);
    assert_int_equal(gca_region_references(f.heap, 1), 2);
    gca_collect(thread, GCA_FULL);
    assert_int_equal(gca_region_references(f.heap, 1), 2);
    gca_store(thread, f.root[2], &f.root[2]->next, other);
    assert_int_equal(gca_region_references(f.heap, 1), 1);
    assert_int_equal(gca_region_references(f.heap, 2), 1);

    /* A slot that was remembered, and then given a region's object, counts once. */
    gca_store(thread, f.root[2], &f.root[2]->item, cell_in(&f, 0));
    gca_store(thread, f.root[2], &f.root[2]->item, other);
    collect_minor(&f);
    assert_int_equal(gca_region_references(f.heap, 2), 2);
}

TEST(only_counts_let_a_minor_collection_free_a_region)
{
    for (uint32_t counted = 0; counted < 2; counted++) {
        FIXTURE(counted ? "regions:counted,verify,poison" : "regions,verify,poison", 0);

        cell_in(&f, 1);
        f.root[0] = cell_in(&f, 2);
        f.root[1] = cell_in(&f, 0);
        gca_store(thread, f.root[1], &f.root[1]->next, cell_in(&f, 3));
        collect_minor(&f);
        assert_int_equal(gca_region_frames(f.heap, 1), !counted);
        assert_true(gca_region_frames(f.heap, 2) && gca_region_frames(f.heap, 3));

        gca_store(thread, f.root[1], &f.root[1]->next, NULL);
        collect_minor(&f);
        assert_int_equal(gca_region_frames(f.heap, 3), !counted);
        gca_collect(thread, GCA_FULL);
        assert_int_equal(statistics_of(f.heap).object_bytes, 2 * CELL_BYTES);
    }
}

TEST(a_tagged_word_counts_only_if_it_is_a_pointer)
{
    for (size_t length = 2; length < 10000; length *= 50) {
        FEATURED(.collector = "regions:counted,verify,poison", .tagging = NAN_BOXING);
        void **words = gca_allocate_array(thread, define_words(f.heap, GCA_TAGGED), length);
        struct cell *cell = cell_in(&f, 1);

        f.root[0] = (void *)words;
        gca_store(thread, words, &words[0], box(cell, POINTER_TAG));
        gca_store(thread, words, &words[1], cell);
        collect_minor(&f);
        words = (void *)f.root[0];
        assert_int_equal(gca_region_references(f.heap, 1), 1);
        gca_store(thread, words, &words[1], box(cell, POINTER_TAG));
        assert_int_equal(gca_region_references(f.heap, 1), 2);
        gca_store(thread, words, &words[0], cell);
        gca_store(thread, words, &words[1], NULL);
        collect_minor(&f);
        assert_int_equal(gca_region_frames(f.heap, 1), 0);
    }
}

static void trace_item(struct gca_visitor *visitor, void *owner)
{
    struct cell *cell = owner;

    cell->item = gca_visit(visitor, cell->item);
}

TEST(a_tracers_pointer_keeps_a_region_and_no_other)
{
    FEATURED(.collector = "regions:counted,verify,poison", .features = GCA_TRACED_TYPES);
    const struct gca_type *traced =
        defined(f.heap, (struct gca_type_description){0, "traced", sizeof(struct cell),
                                                      .tracer = trace_item});

    f.root[0] = gca_allocate(thread, traced);
    f.root[1] = gca_allocate(thread, traced);
    gca_collect(thread, GCA_FULL);
    struct cell *first = cell_in(&f, 1), *second = cell_in(&f, 2);
    cell_in(&f, 3);
    gca_store(thread, f.root[0], &f.root[0]->item, first);
    gca_will_write(thread, f.root[1], NULL, 0);
    f.root[1]->item = second;
    for (int i = 0; i < 2; i++)
        collect_minor(&f);
    assert_true(gca_region_frames(f.heap, 1) && gca_region_frames(f.heap, 2));
    assert_int_equal(gca_region_frames(f.heap, 3), 0);
}

static void read_number(struct gca_thread *thread, void *object, void *number)
{
    (void)thread;
    *(uint64_t *)number = ((struct cell *)object)->number;
}

TEST(a_minor_collection_keeps_a_region_that_has_a_finalizer_to_run)
{
    FIXTURE("regions:counted,verify,poison", 0);
    struct cell *cell = cell_in(&f, 1);
    uint64_t number = 0;

    cell->number = 7;
    assert_int_equal(gca_add_finalizer(thread, cell, read_number, &number), 0);
    collect_minor(&f);
    gca_collect(thread, GCA_FULL);
    assert_int_equal(gca_run_finalizers(thread), 1);
    assert_int_equal(number, 7);
}

TEST(a_dead_cycle_of_regions_goes_at_a_major_collection)
{
    FIXTURE("regions:counted,verify,poison", 0);
    struct cell *first = cell_in(&f, 1), *second = cell_in(&f, 2);

    gca_store(thread, first, &first->next, second);
    gca_store(thread, second, &second->next, first);
    collect_minor(&f);
    assert_true(gca_region_frames(f.heap, 1) && gca_region_frames(f.heap, 2));
    gca_collect(thread, GCA_FULL);
    assert_false(gca_region_frames(f.heap, 1) || gca_region_frames(f.heap, 2));
    assert_false(gca_region_references(f.heap, 1) || gca_region_references(f.heap, 2));
}

struct finder {
    struct gca_site_cache *cache;
    struct gca_layout layout;
    struct gca_call_chain chains[16];
    uint32_t count;
};

static uint32_t number_chain(void *context, const struct gca_site_description *site)
{
    struct finder *finder = context;
    uint32_t number = 0;

    while (number < finder->count &&
           memcmp(&finder->chains[number], &site->chain, sizeof(site->chain)) != 0)
        number++;
    assert_true(number < COUNT_OF(finder->chains));
    finder->chains[number] = site->chain;
    finder->count += number == finder->count;
    return number;
}

#define OWN_FRAME static __attribute__((noinline)) uint32_t
/* Keeps a call from becoming a jump. */
static volatile uint32_t zero;

OWN_FRAME find(struct finder *finder)
{
    return gca_site_find(&finder->cache, &finder->layout, 0, GCA_THIS_CALL, number_chain, finder) +
           zero;
}

OWN_FRAME innermost(struct finder *finder, size_t stack_bytes)
{
    volatile char *varying = __builtin_alloca(stack_bytes + 1);

    *varying = 0;
    return find(finder) + zero;
}

OWN_FRAME middle(struct finder *finder, size_t stack_bytes)
{
    return innermost(finder, stack_bytes) + zero;
}

OWN_FRAME first_caller(struct finder *finder, size_t stack_bytes)
{
    return middle(finder, stack_bytes) + zero;
}

OWN_FRAME second_caller(struct finder *finder, size_t stack_bytes)
{
    return middle(finder, stack_bytes) + zero + zero;
}

TEST(a_site_is_three_calls_deep_whatever_the_frames_sizes)
{
    for (size_t varying = 0; varying < 2; varying++) {
        struct finder finder = {0};

        for (size_t i = 0; i < 100; i++) {
            assert_int_equal(first_caller(&finder, varying * (i % 7) * 160), 0);
            assert_int_equal(second_caller(&finder, varying * (i % 5) * 160), 1);
            assert_int_equal(first_caller(&finder, 0), 0);
        }
        assert_int_equal(finder.count, 2);
        assert_int_equal(finder.chains[0].places[2].module, gca_module_loaded(""));
        free(finder.cache);
    }
}

TEST(a_profile_reads_back_and_no_changed_byte_goes_unnoticed)
{
    static struct gca_profile profile = {2,
                                         2,
                                         {{7, {{{1, 0x10}, {2, 0x20}, {1, 0}}}}, {8, {{{2, 5}}}}},
                                         {{1, ""}, {2, "lib x.so"}}},
                              again;
    char *text = NULL;
    size_t bytes = 0;
    FILE *file = open_memstream(&text, &bytes);

    gca_profile_print(&profile, file);
    fclose(file);
    assert_null(gca_profile_parse(&again, text, bytes));
    assert_memory_equal(&again, &profile, sizeof(profile));
    assert_string_equal(gca_profile_find_stale(&again), "the program");
    for (size_t at = 0; at < bytes - 1; at++) {
        assert_non_null(gca_profile_parse(&again, text, at));
        text[at] ^= 1;
        assert_non_null(gca_profile_parse(&again, text, bytes));
        text[at] ^= 1;
    }
    free(text);
}

/* A program whose two sites share a constructor, and a spy on the allocator's slow path. */
static struct {
    unsigned (*choose_context)(struct gca_mutator *, const struct gca_layout *, uint64_t, unsigned,
                               struct gca_call);
    struct finder finder;
    uint64_t slow_calls, kept;
} program;

static unsigned spy(struct gca_mutator *mutator, const struct gca_layout *layout, uint64_t bytes,
                    unsigned region, struct gca_call call)
{
    program.slow_calls++;
    gca_site_find(&program.finder.cache, layout, 0, call, number_chain, &program.finder);
    return program.choose_context(mutator, layout, bytes, region, call);
}

OWN_FRAME construct(struct fixture *f, struct cell **list, uint64_t number)
{
    return push_cell(f, f->thread, list, number) + zero;
}

OWN_FRAME make_cells(struct fixture *f, uint64_t count, uint64_t keep_every)
{
    for (uint64_t i = 0; i < count; i++, f->root[1] = NULL)
        if (keep_every && i % keep_every == 0)
            zero = construct(f, &f->root[0], program.kept++) - 1;
        else
            zero = !construct(f, &f->root[1], 0);
    return zero;
}

struct phase {
    uint64_t count, keep_every;
    uint64_t slow_calls, region_cells; /* the results */
};

static __attribute__((noinline)) void run_phases(const char *collector, struct phase *phase)
{
    FIXTURE(collector, 8 * MIB);

    program.choose_context = f.heap->collector->choose_context;
    f.heap->collector->choose_context = spy;
    for (program.kept = 0; phase->count; phase++) {
        uint64_t fresh = program.kept;

        program.slow_calls = 0;
        make_cells(&f, phase->count, phase->keep_every);
        phase->slow_calls = program.slow_calls;
        for (const struct cell *cell = f.root[0]; cell && cell->number >= fresh; cell = cell->next)
            phase->region_cells += gca_frame_of(&f.heap->arena, cell)->fixed;
    }
    assert_true(list_is_whole(f.root[0], program.kept));
    assert_in_range(statistics_of(f.heap).collections, 0, 200);
}

TEST(other_sites_allocate_inline_unless_checking_them_pays)
{
    static struct gca_profile profile = {1, 1};
    struct phase phases[] = {{2000, 1}, {100000, 0}, {10000, 1}, {20000, 20}, {100000, 200}, {0}};
    char path[] = "/tmp/gcadvisor-profile-XXXXXX";
    FILE *file = fdopen(mkstemp(path), "w");

    /* The first allocation takes the slow path, and is from the site that keeps its cells. */
    run_phases("regions", (struct phase[]){{1, 1}, {0}});
    profile.sites[0] =
        (struct gca_profiled_site){gca_profile_type("cell"), program.finder.chains[0]};
    profile.modules[0].identity = gca_module_loaded("");
    gca_profile_print(&profile, file);
    fclose(file);
    setenv("GCADVISOR_PROFILE", path, 1);
    run_phases("regions,nursery=64K,verify", phases);
    unsetenv("GCADVISOR_PROFILE");
    unlink(path);
    free(program.finder.cache);

    assert_int_equal(phases[0].region_cells, 2000);
    assert_in_range(phases[1].slow_calls, 1, phases[1].count / 25);
    assert_in_range(phases[2].region_cells, 10000 - GCA_FRAME / CELL_BYTES, 10000);
    assert_int_equal(phases[3].region_cells, 1000);
    assert_in_range(phases[4].slow_calls, 1, phases[4].count / 25);
}

RUN_HEAP_TESTS(T(a_full_region_does_not_move_and_needs_no_reserve),
               T(a_poor_choice_of_region_makes_no_allocation_fail),
               T(the_last_resort_compacts_frames_that_are_mostly_alive),
               T(a_few_survivors_do_not_hold_a_regions_frames),
               T(counts_leave_out_the_young_the_roots_and_the_region_itself),
               T(only_counts_let_a_minor_collection_free_a_region),
               T(a_tagged_word_counts_only_if_it_is_a_pointer),
               T(a_tracers_pointer_keeps_a_region_and_no_other),
               T(a_minor_collection_keeps_a_region_that_has_a_finalizer_to_run),
               T(a_dead_cycle_of_regions_goes_at_a_major_collection),
               T(a_site_is_three_calls_deep_whatever_the_frames_sizes),
               T(other_sites_allocate_inline_unless_checking_them_pays),
               T(a_profile_reads_back_and_no_changed_byte_goes_unnoticed))
