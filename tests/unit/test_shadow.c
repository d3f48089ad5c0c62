/* Every collector, with every feature that it has, against a shadow graph on one thread. */
#include "shadow_fixture.h"

#define ROUNDS_PER_EXACT_CHECK 4

struct trial {
    struct heap_plan heap;
    unsigned steps; /* in each round */
    /*
     * A moving collector's heap also holds one large object of this size, so that a short run fills
     * it. A non-moving one fills anyway, with a frame for each size class.
     */
    uint64_t ballast_bytes;
    size_t extra_objects; /* for shadow_enlarge */
    bool forks;
};

static void add_ballast(struct shadowed_heap *h, void **root, uint64_t bytes)
{
    const struct gca_type *type =
        defined(h->heap, (struct gca_type_description){.name = "ballast", .element_bytes = 1});

    assert_int_equal(gca_add_roots(h->heap, root, 1), 0);
    assert_non_null(*root = gca_allocate_array(h->thread, type, bytes - GCA_WORD));
}

static void run_round(struct shadowed_heap *h, struct shadow *shadow, const struct trial *trial,
                      size_t other_objects)
{
    shadow_mutate(shadow, trial->steps);
    shadow_check(shadow, false);
    assert_sound(shadow);

    size_t also_walked = shadow_check_walk(shadow);
    struct gca_heap_statistics statistics = statistics_of(h->heap);
    assert_sound(shadow);
    if (h->precise && !statistics.pending_finalizers)
        assert_int_equal(also_walked, other_objects);
    assert_true(statistics.resident_bytes <=
                (trial->heap.limit_bytes ? trial->heap.limit_bytes : GIB));
}

/* Returns how many allocations the collector refused, if it is a moving one. */
static uint64_t run_on(const char *name, const struct trial *trial, uint64_t seed)
{
    struct shadowed_heap h;
    void *ballast = NULL;

    if (!is_selected(name))
        return 0;
    open_shadowed_heap(&h, name, &trial->heap, seed);
    struct shadow *shadow = shadow_new(h.heap, h.thread, seed);
    bool moving = !gca_nonmoving_ops_of(h.heap);
    uint64_t ballast_bytes = moving ? trial->ballast_bytes : 0;

    if (ballast_bytes)
        add_ballast(&h, &ballast, ballast_bytes);
    if (trial->extra_objects)
        shadow_enlarge(shadow, trial->extra_objects);
    shadow_allow_finalizers(shadow);
    for (unsigned round = 1; round <= ROUNDS_PER_EXACT_CHECK * length_of_run(trial->extra_objects);
         round++) {
        run_round(&h, shadow, trial, ballast != NULL);
        if (trial->forks && round % ROUNDS_PER_EXACT_CHECK == 2)
            assert_true(is_sound_after_a_fork(shadow, h.thread, trial->steps));
        if (round % ROUNDS_PER_EXACT_CHECK == 0)
            assert_only_the_reachable_survive(&h, &shadow, 1, ballast_bytes);
    }
    assert_true(shadow_reached(shadow) >= trial->extra_objects / 2);

    uint64_t failed_allocations = moving ? shadow_failed_allocations(shadow) : 0;
    shadow_free(shadow);
    close_shadowed_heap(&h);
    return failed_allocations;
}

/* Each trial draws its own mixes of features, and its own sample of the collectors. */
static uint64_t seed_for_a_trial(void)
{
    static uint64_t trials;

    return random_seed() + ++trials * (UINT64_C(1) << 32 | 1);
}

static uint64_t run(struct trial trial)
{
    uint64_t seed = seed_for_a_trial(), failed_allocations = 0;

    FOR_EACH_COLLECTOR(name)
        if (is_sampled(++seed))
            failed_allocations += run_on(*name, &trial, seed);
    return failed_allocations;
}

TEST(a_collector_refuses_by_name_exactly_the_listed_features)
{
    static const struct {
        uint64_t feature;
        const char *name;
    } features[] = {{GCA_CONSERVATIVE_STACKS, "GCA_CONSERVATIVE_STACKS"},
                    {GCA_TRACED_TYPES, "GCA_TRACED_TYPES"},
                    {GCA_ALIGN_16, "GCA_ALIGN_16"},
                    {TAGGING, "tagging"}};

    for (size_t i = 0; gca_preset_at(i); i++)
        for (size_t j = 0; j < COUNT_OF(features); j++) {
            const char *name = gca_preset_at(i)->text;
            struct gca_heap_options options = options_with(name, features[j].feature, 0);
            struct gca_heap *heap = NULL;

            options.limit_bytes = MIB;
            int error = gca_heap_create(&options, &heap);
            if (error != (features_refused_by(name) & features[j].feature ? -EINVAL : 0))
                fail_msg("%s with %s gave %d", name, features[j].name, error);
            if (error)
                assert_non_null(strstr(gca_error(), features[j].name));
            else
                gca_heap_destroy(heap);
        }
}

TEST(with_no_feature_and_room_to_spare)
{
    run((struct trial){{""}, 2000});
}

TEST(with_all_precise_features_in_a_small_heap)
{
    run((struct trial){{"poison", 2 * MIB, PRECISE_FEATURES}, 2000});
}

TEST(with_all_features_in_a_small_heap)
{
    run((struct trial){{"poison", 2 * MIB, ALL_FEATURES}, 1500});
}

TEST(in_a_heap_that_keeps_running_out)
{
    uint64_t refused = run((struct trial){{"poison", MIB, 0, ALL_FEATURES}, 1200, 608 * KIB});

    assert_true(refused > 0 || !is_selected("semispace"));
}

TEST(with_too_little_room_to_copy)
{
    run((struct trial){{"poison,elastic", MIB, 0, ALL_FEATURES}, 1200, 640 * KIB});
}

TEST(under_the_verifier)
{
    run((struct trial){{"verify,poison", 2 * MIB, 0, ALL_FEATURES}, 1200});
}

TEST(collecting_at_every_allocation)
{
    run((struct trial){{"stress,poison", 8 * MIB, 0, ALL_FEATURES}, 60});
}

TEST(across_forks)
{
    run((struct trial){{"", 2 * MIB, 0, ALL_FEATURES}, 400, .forks = true});
}

TEST(with_ambiguous_roots)
{
    static const char *const names[] = {"sticky", "boundary", "sticky,incremental"};
    const struct trial trial = {{"nursery=64K,poison", 4 * MIB, TAGGING, ALL_FEATURES}, 800};
    uint64_t seed = seed_for_a_trial();

    for (size_t i = 0; i < COUNT_OF(names); i++)
        run_on(names[i], &trial, seed++);
}

/*
 * Large enough for tracing in parallel, and for reusing holes in frames that stay in place. That is
 * slow, so of the presets it takes only a sample.
 */
TEST(in_a_large_heap)
{
    const struct trial trial = {
        {"poison", 10 * MIB, PRECISE_FEATURES, ALL_FEATURES}, 10000, .extra_objects = 8000};
    uint64_t seed = seed_for_a_trial(), count = 1;

    while (gca_collector_example(count))
        count++;
    for (unsigned i = 0; i < test_rounds(); i++, seed += 3) {
        run_on("default,workers=3", &trial, seed);
        run_on("beltway:25.25.100,workers=2", &trial, seed + 1);
        run_on(gca_collector_example(seed % count), &trial, seed + 2);
    }
}

RUN_HEAP_TESTS(T(a_collector_refuses_by_name_exactly_the_listed_features),
               SHADOW_TEST(with_no_feature_and_room_to_spare),
               SHADOW_TEST(with_all_precise_features_in_a_small_heap),
               SHADOW_TEST(with_all_features_in_a_small_heap),
               SHADOW_TEST(in_a_heap_that_keeps_running_out),
               SHADOW_TEST(with_too_little_room_to_copy), SHADOW_TEST(under_the_verifier),
               SHADOW_TEST(collecting_at_every_allocation), SHADOW_TEST(across_forks),
               SHADOW_TEST(with_ambiguous_roots), SHADOW_TEST(in_a_large_heap))
