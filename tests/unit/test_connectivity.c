/* Partitions, the paper's Lemma 1, the estimators and the choosers. */
#include "tagged_fixture.h"

#include "collectors/copying/connectivity/chooser.h"
#include "collectors/copying/connectivity/connectivity.h"
#include "collectors/copying/connectivity/estimator.h"
#include "collectors/copying/copying.h"
#include "collectors/copying/evacuator.h"

#include <math.h>

#define TYPES 12
#define HELD 40

/* Two pointers, and a word that tests use to mark it. */
struct pair {
    struct pair *to[2];
    uint64_t seen;
};
#define PAIR_BYTES (sizeof(struct pair) + 8)

static const struct gca_type *pair_type(struct gca_heap *heap, const char *name,
                                        const char *targets)
{
    const struct gca_field fields[] = {{0, "first", targets}, {8, "second", targets}};

    return defined(heap, (struct gca_type_description){0, name, sizeof(struct pair), fields, 2});
}

static bool together(const struct fixture *f, const struct gca_type *a, const struct gca_type *b)
{
    return gca_connectivity_partition(f->heap, a) == gca_connectivity_partition(f->heap, b);
}

TEST(partitions_are_the_components_and_later_types_merge_them)
{
    FIXTURE("connectivity,verify,poison", 0);
    const struct gca_type *a = pair_type(f.heap, "a", "b"), *b = pair_type(f.heap, "b", "c|d");
    const struct gca_type *d = pair_type(f.heap, "d", "");

    assert_true(together(&f, f.cell, f.vector) && !together(&f, f.cell, f.bytes));
    assert_false(together(&f, a, b) || together(&f, b, d));
    struct pair *first = gca_allocate(thread, a), *second = gca_allocate(thread, b);
    gca_store(thread, first, &first->to[0], second);
    f.root[0] = (void *)second;

    const struct gca_type *c = pair_type(f.heap, "c", "a");
    assert_true(together(&f, a, b) && together(&f, b, c) && !together(&f, c, d));
    struct pair *third = gca_allocate(thread, c);
    gca_store(thread, second, &second->to[0], third);
    gca_store(thread, third, &third->to[0], first);
    gca_collect(thread, GCA_FULL);
    second = (void *)f.root[0];
    assert_ptr_equal(second->to[0]->to[0]->to[0], second);
    assert_int_equal(f.last.survived_bytes, 3 * PAIR_BYTES);
}

TEST(types_past_the_last_node_share_it)
{
    FIXTURE("connectivity,verify,poison", 0);
    const struct gca_type *types[400];
    char name[16], target[16];

    for (unsigned i = 0; i < COUNT_OF(types); i++) {
        snprintf(name, sizeof(name), "t%u", i);
        snprintf(target, sizeof(target), "t%u", i - 1);
        types[i] = pair_type(f.heap, name, target);
        struct pair *pair = gca_allocate(thread, types[i]);
        gca_store(thread, pair, &pair->to[0], f.root[0]);
        f.root[0] = (void *)pair;
    }
    assert_true(together(&f, types[300], types[399]) && !together(&f, types[1], types[2]));
    gca_collect(thread, GCA_FULL);
    assert_int_equal(f.last.survived_bytes, COUNT_OF(types) * PAIR_BYTES);
}

TEST(a_small_heap_has_fewer_partitions_than_types)
{
    FIXTURE("connectivity,verify", 4 * MIB);
    const struct gca_type *types[200];
    void *held[COUNT_OF(types)] = {0};

    assert_int_equal(gca_add_roots(f.heap, held, COUNT_OF(held)), 0);
    for (size_t i = 0; i < COUNT_OF(types); i++)
        types[i] = pair_type(f.heap, "leaf", "");
    for (size_t i = 0; i < 16 * MIB / PAIR_BYTES; i++)
        assert_non_null(held[i % COUNT_OF(held)] = gca_allocate(thread, types[i % COUNT_OF(held)]));
    assert_true(together(&f, types[20], types[199]) && !together(&f, types[0], types[1]));
    assert_in_range(statistics_of(f.heap).collections, 1, 100);
}

struct graph_model {
    struct fixture *f;
    const struct gca_type *types[TYPES];
    bool may_point[TYPES][TYPES];
    struct pair *held[HELD];
    uint64_t present[TYPES], seed, stamp;
};

static unsigned type_number(const struct graph_model *model, const struct pair *pair)
{
    unsigned number = 0;

    while (model->types[number] != gca_type_of(model->f->heap, pair))
        number++;
    return number;
}

/* Edges mostly lead to later types, so that there are many partitions. */
static void define_types(struct graph_model *model)
{
    for (unsigned from = 0; from < TYPES; from++) {
        char name[] = {(char)('a' + from), '\0'}, targets[2 * TYPES + 1] = "", *end = targets;

        for (unsigned to = 0; to < TYPES; to++)
            if ((model->may_point[from][to] =
                     random_below(&model->seed, to >= from ? 4 : 50) == 0)) {
                *end++ = (char)('a' + to);
                *end++ = '|';
            }
        model->types[from] = pair_type(model->f->heap, name, targets);
    }
}

static void mutate(struct graph_model *model)
{
    for (int step = 0; step < 3000; step++) {
        unsigned number = (unsigned)random_below(&model->seed, TYPES);
        struct pair *pair = gca_allocate(model->f->thread, model->types[number]);

        model->present[number]++;
        for (int link = 0; link < 12; link++) {
            struct pair *other = model->held[random_below(&model->seed, HELD)];

            if (other && model->may_point[number][type_number(model, other)])
                gca_store(model->f->thread, pair, &pair->to[link % 2], other);
            else if (other && link == 0 && model->may_point[type_number(model, other)][number])
                gca_store(model->f->thread, other, &other->to[0], pair);
        }
        model->held[random_below(&model->seed, HELD)] = pair;
    }
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static void count_reachable(struct graph_model *model, struct pair *pair, uint64_t *reachable)
{
    if (!pair || pair->seen == model->stamp)
        return;
    pair->seen = model->stamp;
    reachable[type_number(model, pair)]++;
    count_reachable(model, pair->to[0], reachable);
    count_reachable(model, pair->to[1], reachable);
}

/* Returns whether the collection was a partial one. */
static bool check_one_collection(struct graph_model *model)
{
    uint64_t reachable[TYPES] = {0}, before = 0, after = 0, total = 0;

    gca_collect(model->f->thread, GCA_PARTIAL);
    model->stamp++;
    for (size_t i = 0; i < HELD; i++)
        count_reachable(model, model->held[i], reachable);
    for (unsigned to = 0; to < TYPES; to++) {
        if (gca_connectivity_was_chosen(model->f->heap, model->types[to])) {
            for (unsigned from = 0; from < TYPES; from++)
                assert_true(!model->may_point[from][to] || !model->present[from] ||
                            gca_connectivity_was_chosen(model->f->heap, model->types[from]));
            before += model->present[to];
            after += model->present[to] = reachable[to];
        }
        total += model->present[to];
    }
    assert_int_equal(model->f->last.examined_bytes, before * PAIR_BYTES);
    assert_int_equal(model->f->last.survived_bytes, after * PAIR_BYTES);
    assert_int_equal(statistics_of(model->f->heap).object_bytes, total * PAIR_BYTES);
    return !model->f->last.full;
}

TEST(a_partial_collection_reclaims_exactly_the_unreachable_of_its_partitions)
{
    static const char *const options[] = {
        "", "estimator=roots", "estimator=decay", "chooser=flow", "min-dead=128K", "max-live=64K"};
    uint64_t seed = random_seed();

    for (size_t option = 0; option < COUNT_OF(options); option++) {
        char collector[64];
        unsigned partial = 0;

        snprintf(collector, sizeof(collector), "connectivity,verify,poison,%s", options[option]);
        for (int trial = 0; trial < 8; trial++) {
            FIXTURE(collector, 0);
            struct graph_model model = {&f, .seed = seed++};

            define_types(&model);
            assert_int_equal(gca_add_roots(f.heap, model.held, HELD), 0);
            for (int round = 0; round < 10; round++) {
                mutate(&model);
                partial += check_one_collection(&model);
            }
        }
        assert_true(partial > 20);
    }
}

static void note_peak(const struct gca_evacuator *evacuator, uint32_t frames, void *data)
{
    struct fixture *f = data;

    (void)frames;
    f->most_resident_bytes = max_u64(f->most_resident_bytes, evacuator->arena->used * GCA_FRAME);
}

TEST(a_partition_is_reclaimed_before_the_next_is_copied)
{
    FIXTURE("connectivity", 0);
    const struct gca_type *types[] = {pair_type(f.heap, "d", "d"), pair_type(f.heap, "c", "c|d"),
                                      pair_type(f.heap, "b", "b|c"), pair_type(f.heap, "a", "a|b")};

    for (uint64_t i = 0; i < 4 * MIB / PAIR_BYTES; i++) {
        struct pair *pair = gca_allocate(thread, types[i * PAIR_BYTES / MIB]);

        gca_store(thread, pair, &pair->to[0], f.root[0]);
        f.root[0] = (void *)pair;
    }
    gca_copying_set_hook(f.heap, note_peak);
    gca_collect(thread, GCA_FULL);
    assert_int_equal(f.last.copied_bytes, 4 * MIB);
    assert_in_range(f.most_resident_bytes, 5 * MIB, 5 * MIB + 6 * GCA_FRAME);
}

TEST(the_reserve_is_for_the_new_objects_of_the_largest_partition)
{
    FIXTURE("connectivity", 64 * MIB);
    const struct gca_type *a = pair_type(f.heap, "a", "a|b"), *b = pair_type(f.heap, "b", "b|c");

    for (uint64_t i = 0; i < 3 * MIB / 2 / PAIR_BYTES; i++) {
        struct pair *pair = gca_allocate(thread, i < MIB / PAIR_BYTES ? b : a);

        gca_store(thread, pair, &pair->to[0], f.root[0]);
        f.root[0] = (void *)pair;
    }
    assert_int_equal(statistics_of(f.heap).collections, 0);
    assert_in_range(statistics_of(f.heap).reserve_bytes, MIB, MIB + GCA_FRAME);
    pair_type(f.heap, "c", "a");
    assert_in_range(statistics_of(f.heap).reserve_bytes, 3 * MIB / 2, 3 * MIB / 2 + 2 * GCA_FRAME);
    gca_collect(thread, GCA_FULL);
    assert_in_range(statistics_of(f.heap).reserve_bytes, 1, MIB / 8);
}

TEST(dense_frames_are_relinked_until_they_turn_out_sparse)
{
    FIXTURE("connectivity,verify,poison", 64 * MIB);
    const uint64_t count = 32 * (GCA_FRAME_ROOM / CELL_BYTES);

    grow_list(&f, &f.root[0], count);
    gca_collect(thread, GCA_FULL);
    for (struct cell *cell = f.root[0]; cell; cell = cell->next)
        gca_store(thread, cell, &cell->next, cell->next->next);
    gca_collect(thread, GCA_PARTIAL);
    assert_true(f.last.copied_bytes == 0 && f.last.survived_bytes == count / 2 * CELL_BYTES);
    gca_collect(thread, GCA_PARTIAL);
    assert_int_equal(f.last.copied_bytes, count / 2 * CELL_BYTES);
    assert_int_equal(f.heap->arena.used, 16);
}

TEST(a_heap_filled_with_one_partition_recovers_from_scattered_deaths)
{
    FIXTURE("connectivity", 4 * MIB);
    const uint64_t count = grow_list(&f, &f.root[0], UINT64_MAX);

    assert_in_range(count * CELL_BYTES, 13 * MIB / 4, 4 * MIB);
    for (uint64_t every = 2; every <= 8; every *= 2) {
        uint64_t index = 0, freed = 0;

        for (struct cell *cell = f.root[0]; cell && cell->next; cell = cell->next)
            if (++index % (every - 1) == 0) {
                gca_store(thread, cell, &cell->next, cell->next->next);
                freed++;
            }
        assert_in_range(grow_list(&f, &f.root[0], UINT64_MAX), freed * 3 / 4, freed * 5 / 4);
    }
}

static void trace_pair(struct gca_visitor *visitor, void *owner)
{
    struct pair *pair = owner;

    for (size_t i = 0; i < COUNT_OF(pair->to); i++)
        pair->to[i] = gca_visit(visitor, pair->to[i]);
}

TEST(tagged_and_traced_pointers_wait_for_each_later_partition)
{
    for (size_t length = 2; length < 10000; length *= 50) {
        FEATURED(.collector = "connectivity,verify,poison", .features = GCA_TRACED_TYPES,
                 .tagging = NAN_BOXING);
        const struct gca_type *leaves[] = {pair_type(f.heap, "a", "b"), pair_type(f.heap, "b", "")};
        const struct gca_type *traced =
            defined(f.heap, (struct gca_type_description){0, "traced", sizeof(struct pair),
                                                          .tracer = trace_pair});
        void **words = gca_allocate_array(thread, define_words(f.heap, GCA_TAGGED), length);
        struct pair *owner = gca_allocate(thread, traced);

        assert_true(together(&f, traced, f.cell) && !together(&f, traced, leaves[0]));
        f.root[0] = (void *)words;
        f.root[1] = (void *)owner;
        for (uint64_t i = 0; i < 4; i++) {
            struct pair *leaf = gca_allocate(thread, leaves[i % 2]);

            leaf->seen = i;
            if (i < 2)
                gca_store(thread, words, &words[length - 1 - i], box(leaf, OTHER_POINTER_TAG));
            else
                gca_store(thread, owner, &owner->to[i % 2], leaf);
        }
        gca_collect(thread, GCA_FULL);
        words = (void *)f.root[0];
        owner = (void *)f.root[1];
        for (uint64_t i = 0; i < 2; i++) {
            struct pair *leaf = unbox(words[length - 1 - i]);

            assert_ptr_equal(words[length - 1 - i], box(leaf, OTHER_POINTER_TAG));
            assert_true(leaf->seen == i && owner->to[i]->seen == 2 + i);
        }
    }
}

static void count_call(struct gca_thread *thread, void *object, void *calls)
{
    (void)thread, (void)object;
    ++*(unsigned *)calls;
}

TEST(what_only_a_finalizer_reaches_is_dead_in_a_later_partition_too)
{
    FIXTURE("connectivity,verify,poison", 0);
    const struct gca_type *a = pair_type(f.heap, "a", "b"), *b = pair_type(f.heap, "b", "");
    struct pair *first = gca_allocate(thread, a), *second = gca_allocate(thread, b);
    unsigned calls = 0;

    gca_store(thread, first, &first->to[0], second);
    assert_int_equal(gca_add_finalizer(thread, first, count_call, &calls), 0);
    assert_int_equal(gca_add_finalizer(thread, second, count_call, &calls), 0);
    f.root[0] = gca_allocate_ephemeron(thread, second, NULL);
    gca_collect(thread, GCA_FULL);
    assert_null(gca_ephemeron_key(thread, f.root[0]));
    assert_int_equal(gca_verify(thread), 0);
    assert_int_equal(gca_run_finalizers(thread), 2);
}

TEST(a_value_may_lie_in_an_earlier_partition_than_its_key)
{
    FIXTURE("connectivity,verify,poison", 0);
    const struct gca_type *a = pair_type(f.heap, "a", "b"), *b = pair_type(f.heap, "b", "");
    struct pair *value = gca_allocate(thread, a);

    value->seen = 7;
    f.root[0] = gca_allocate(thread, b);
    f.root[1] = gca_allocate_ephemeron(thread, f.root[0], value);
    gca_collect(thread, GCA_FULL);
    assert_int_equal(((struct pair *)gca_ephemeron_value(thread, f.root[1]))->seen, 7);
    f.root[0] = NULL;
    gca_collect(thread, GCA_FULL);
    assert_null(gca_ephemeron_value(thread, f.root[1]));
}

TEST(the_estimators_give_the_papers_rates)
{
    struct gca_history history = {0};
    const struct gca_root_reach both = {true, true}, stack = {false, true}, none = {0};

    gca_history_add(&history, 100, 0);
    gca_history_add(&history, 300, 4e7);
    assert_true(gca_survival_rate(GCA_ESTIMATOR_COMBINED, &history, both, 1e8) == 0.9);
    assert_true(gca_survival_rate(GCA_ESTIMATOR_COMBINED, &history, stack, 1e8) == 0.2);
    assert_true(gca_survival_rate(GCA_ESTIMATOR_COMBINED, &history, none, 1e8) == 0);
    assert_true(fabs(gca_survival_rate(GCA_ESTIMATOR_DECAY, &history, both, 1e8) - exp(-0.7)) <
                1e-4);

    /* At twice the mean age, the survival rate is the square of the measured one. */
    for (int survivors = 4; survivors < 400; survivors += 33) {
        struct gca_history later = history;

        gca_history_collected(&later, survivors, 1e8);
        double rate = gca_survival_rate(GCA_ESTIMATOR_COMBINED, &later, both, 1.7e8);
        assert_true(fabs(rate / pow(survivors / 400.0, 2) - 1) < 0.01);
        assert_true(gca_survival_rate(GCA_ESTIMATOR_ROOTS, &later, both, 1.7e8) == 0.9);
    }
}

struct sum {
    uint64_t dead, live;
};

/* Returns zeros for a set that is not closed. */
static struct sum sum_of(const struct gca_chooser_input *input, uint64_t set)
{
    struct sum sum = {0};

    for (unsigned i = 0; i < input->count; i++)
        if (set >> i & 1) {
            if (input->candidates[i].ancestors.bits[0] & ~set)
                return (struct sum){0};
            sum.dead += input->candidates[i].dead;
            sum.live += input->candidates[i].live;
        }
    return sum;
}

static void make_dag(struct gca_chooser_input *input, uint64_t *seed)
{
    uint64_t range = random_below(seed, 2) ? 8 : 1 << 25;

    *input =
        (struct gca_chooser_input){(unsigned)random_below(seed, 10) + 1, .max_live = UINT32_MAX};
    for (unsigned i = 0; i < input->count; i++) {
        struct gca_candidate *candidate = &input->candidates[i];

        *candidate = (struct gca_candidate){
            {{bit_for(i)}}, random_below(seed, range), random_below(seed, range) + 1};
        for (unsigned j = 0; j < i; j++)
            if (random_below(seed, 3) == 0)
                gca_set_join(&candidate->ancestors, &input->candidates[j].ancestors);
    }
}

TEST(the_flow_chooser_matches_brute_force_and_the_greedy_one_does_not_always)
{
    static struct gca_chooser_input input;
    uint64_t seed = random_seed(), greedy_misses = 0;

    for (unsigned trial = 0; trial < 3000 * test_rounds(); trial++) {
        struct gca_node_set exact = {0}, greedy = {0};
        struct sum best = {0, 1};

        make_dag(&input, &seed);
        for (uint64_t set = 1; set < bit_for(input.count); set++) {
            struct sum sum = sum_of(&input, set);

            if (sum.dead * best.live > best.dead * sum.live)
                best = sum;
        }
        assert_true(gca_choose_by_flow(&input, &exact));
        gca_choose_greedily(&input, &greedy);
        struct sum found = sum_of(&input, exact.bits[0]), near = sum_of(&input, greedy.bits[0]);
        assert_true(found.live && near.live);
        assert_int_equal(found.dead * best.live, best.dead * found.live);
        greedy_misses += near.dead * best.live < best.dead * near.live;
    }
    assert_in_range(greedy_misses, 1, 300 * test_rounds());
}

TEST(the_greedy_chooser_keeps_to_its_bounds)
{
    static struct gca_chooser_input input;
    uint64_t seed = random_seed();

    for (unsigned trial = 0; trial < 3000 * test_rounds(); trial++) {
        struct gca_node_set enough = {0}, small = {0};
        uint64_t cheapest = UNLIMITED;

        make_dag(&input, &seed);
        struct sum all = sum_of(&input, bit_for(input.count) - 1);
        input.min_dead = random_below(&seed, all.dead + 1);
        gca_choose_greedily(&input, &enough);
        assert_true(sum_of(&input, enough.bits[0]).dead >= input.min_dead);

        input.max_live = random_below(&seed, all.live);
        gca_choose_greedily(&input, &small);
        for (unsigned i = 0; i < input.count; i++)
            cheapest =
                min_u64(cheapest, sum_of(&input, input.candidates[i].ancestors.bits[0]).live);
        assert_in_range(sum_of(&input, small.bits[0]).live, 1, max_u64(input.max_live, cheapest));
    }
}

RUN_HEAP_TESTS(T(partitions_are_the_components_and_later_types_merge_them),
               T(types_past_the_last_node_share_it),
               T(a_small_heap_has_fewer_partitions_than_types),
               T(a_partial_collection_reclaims_exactly_the_unreachable_of_its_partitions),
               T(a_partition_is_reclaimed_before_the_next_is_copied),
               T(the_reserve_is_for_the_new_objects_of_the_largest_partition),
               T(dense_frames_are_relinked_until_they_turn_out_sparse),
               T(a_heap_filled_with_one_partition_recovers_from_scattered_deaths),
               T(tagged_and_traced_pointers_wait_for_each_later_partition),
               T(what_only_a_finalizer_reaches_is_dead_in_a_later_partition_too),
               T(a_value_may_lie_in_an_earlier_partition_than_its_key),
               T(the_estimators_give_the_papers_rates),
               T(the_flow_chooser_matches_brute_force_and_the_greedy_one_does_not_always),
               T(the_greedy_chooser_keeps_to_its_bounds))
