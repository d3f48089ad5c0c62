/* What stays the same wherever an object moves: its identity hash and its alignment. */
#include "heap_fixture.h"

#include "heap/arena.h"

#include <pthread.h>

#define OBJECTS 400

static unsigned char *objects[OBJECTS];
static uint64_t hashes[OBJECTS];

/* Lengths that end at, just before and just after each boundary where placement changes. */
static size_t awkward_length(uint64_t *seed)
{
    static const size_t boundaries[] = {32, 256, 4 * KIB, GCA_SMALL_MAX, GCA_FRAME, 2 * GCA_FRAME};
    size_t kind = random_below(seed, 8 * COUNT_OF(boundaries));

    return kind < COUNT_OF(boundaries) ? boundaries[kind] - random_below(seed, 33)
                                       : random_below(seed, 200);
}

static void *allocate_somehow(struct gca_thread *thread, const struct gca_type *type, size_t length,
                              uint64_t *seed)
{
    switch (random_below(seed, 8)) {
    case 0:
        return gca_allocate_pinned(thread, type, length);
    case 1:
        return gca_allocate_in(thread, type, length, 1);
    default:
        return gca_allocate_array(thread, type, length);
    }
}

static bool is_filled(const unsigned char *object, unsigned char byte)
{
    size_t length = gca_length_of(object);

    return !length || (object[0] == byte && memcmp(object, object + 1, length - 1) == 0);
}

static void check_objects(struct gca_thread *thread, uintptr_t alignment)
{
    for (size_t i = 0; i < OBJECTS; i++)
        if (objects[i]) {
            assert_int_equal((uintptr_t)objects[i] % alignment, 0);
            assert_true(is_filled(objects[i], (unsigned char)(i | 1)));
            assert_true(!hashes[i] || hashes[i] == gca_hash_of(thread, objects[i]));
        }
}

/* Objects are hashed at any age, so some have moved before and some only after. */
static void replace_and_hash(const char *collector, uint64_t features, uint64_t seed)
{
    FIXTURE_WITH(collector, 16 * MIB, features);

    memset(objects, 0, sizeof(objects));
    assert_int_equal(gca_add_roots(f.heap, objects, OBJECTS), 0);
    for (unsigned round = 0; round < 5 * test_rounds(); round++) {
        for (unsigned step = 0; step < OBJECTS / 2; step++) {
            size_t i = random_below(&seed, OBJECTS), length = awkward_length(&seed);

            assert_non_null(objects[i] = allocate_somehow(thread, f.bytes, length, &seed));
            assert_true(is_filled(objects[i], 0));
            memset(objects[i], (unsigned char)(i | 1), length);
            hashes[i] = 0;
            if (objects[i = random_below(&seed, OBJECTS)] && !hashes[i])
                hashes[i] = gca_hash_of(thread, objects[i]);
        }
        check_objects(thread, features & GCA_ALIGN_16 ? 16 : 8);
        gca_collect(thread, round % 3 == 2 ? GCA_FULL : GCA_PARTIAL);
        assert_int_equal(gca_verify(thread), 0);
        check_objects(thread, features & GCA_ALIGN_16 ? 16 : 8);
    }
}

TEST(hashes_and_alignment_survive_every_collection)
{
    uint64_t seed = random_seed();

    FOR_EACH_COLLECTOR(name) {
        replace_and_hash(*name, 0, seed);
        replace_and_hash(*name, GCA_ALIGN_16, seed);
    }
}

/* In an aligned heap, an object's last word can begin a card, or a frame. */
TEST(an_aligned_heap_remembers_stores_to_the_last_word)
{
    static const size_t lengths[] = {1, 3, 63, GCA_SMALL_MAX / 8 - 1, GCA_FRAME / 8 - 1};

    FOR_EACH_COLLECTOR(name) {
        FIXTURE_WITH(*name, 16 * MIB, GCA_ALIGN_16);

        memset(objects, 0, sizeof(objects));
        assert_int_equal(gca_add_roots(f.heap, objects, OBJECTS), 0);
        for (size_t i = 0; i < OBJECTS; i++)
            objects[i] = gca_allocate_array(thread, f.vector, lengths[i < 20 ? i % 5 : i % 3]);
        gca_collect(thread, GCA_FULL);
        /* Few stores at a time, so that a neighbour's dirty card does not hide a missed one. */
        for (size_t first = 0; first < 11; first++) {
            for (size_t i = first; i < OBJECTS; i += 11) {
                void *ephemeron = gca_allocate_ephemeron(thread, objects[i], objects[i]);

                gca_store(thread, objects[i], (void **)objects[i] + gca_length_of(objects[i]) - 1,
                          ephemeron);
            }
            gca_collect(thread, GCA_PARTIAL);
            assert_int_equal(gca_verify(thread), 0);
        }
        for (size_t i = 0; i < OBJECTS; i++) {
            void *ephemeron = ((void **)objects[i])[gca_length_of(objects[i]) - 1];

            assert_int_equal((uintptr_t)ephemeron % 16, 0);
            assert_ptr_equal(gca_ephemeron_value(thread, ephemeron), objects[i]);
        }
    }
}

#define SAMPLES 4096
#define BUCKETS 256

static int by_value(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

/* Each sample is hashed just after a collection, at one of the same few addresses of a nursery. */
TEST(hashes_are_spread_although_addresses_are_reused)
{
    static uint64_t samples[SAMPLES];
    static const char *const collectors[] = {"default", "semispace", "sticky,precise"};

    for (size_t collector = 0; collector < COUNT_OF(collectors); collector++) {
        FIXTURE(collectors[collector], 0);

        for (size_t i = 0; i < SAMPLES; i++) {
            if (i % 16 == 0)
                gca_collect(thread, GCA_PARTIAL);
            assert_true(push_cell(&f, thread, &f.root[0], i));
            samples[i] = gca_hash_of(thread, f.root[0]);
        }
        for (unsigned shift = 0; shift < 64; shift += 8) {
            uint64_t counts[BUCKETS] = {0}, squares = 0;

            for (size_t i = 0; i < SAMPLES; i++)
                counts[samples[i] >> shift & (BUCKETS - 1)]++;
            for (size_t i = 0; i < BUCKETS; i++)
                squares += counts[i] * counts[i];
            /* Chi-squared has a mean of 255 here, and a standard deviation of 23. */
            assert_in_range(squares * BUCKETS / SAMPLES - SAMPLES, 0, 420);
        }
        qsort(samples, SAMPLES, sizeof(*samples), by_value);
        for (size_t i = 1; i < SAMPLES; i++)
            assert_int_not_equal(samples[i - 1], samples[i]);
    }
}

TEST(a_word_that_is_no_object_has_a_hash_too)
{
    FIXTURE("default", 0);
    char *object = gca_allocate(thread, f.cell);

    assert_int_not_equal(gca_hash_of(thread, NULL), gca_hash_of(thread, &f));
    assert_int_not_equal(gca_hash_of(thread, object + 1), gca_hash_of(thread, object + 2));
    assert_ptr_equal(gca_type_of(f.heap, object), f.cell);
}

#define RACERS 3
#define RACED_CELLS 5000

struct racer {
    struct fixture *f;
    pthread_t id;
    uint64_t sum;
};

static uint64_t sum_of_hashes(const struct fixture *f, struct gca_thread *thread)
{
    uint64_t sum = 0;

    for (struct cell *cell = f->root[0]; cell; cell = cell->next)
        sum += gca_hash_of(thread, cell) + gca_tag_of(cell) + gca_length_of(cell) +
               (gca_type_of(f->heap, cell) == f->cell);
    return sum;
}

static void *race(void *argument)
{
    struct racer *racer = argument;
    struct gca_thread *thread;

    if (gca_attach(racer->f->heap, &thread) < 0)
        return NULL;
    racer->sum = sum_of_hashes(racer->f, thread);
    gca_detach(thread);
    return NULL;
}

TEST(threads_that_race_to_hash_an_object_agree)
{
    FIXTURE("default", 0);
    struct racer racers[RACERS];

    grow_list(&f, &f.root[0], RACED_CELLS);
    for (size_t i = 0; i < RACERS; i++) {
        racers[i] = (struct racer){&f};
        assert_int_equal(pthread_create(&racers[i].id, NULL, race, &racers[i]), 0);
    }
    uint64_t sum = sum_of_hashes(&f, thread);
    gca_collect(thread, GCA_FULL);
    for (size_t i = 0; i < RACERS; i++) {
        pthread_join(racers[i].id, NULL);
        assert_int_equal(racers[i].sum, sum);
    }
    assert_int_equal(sum_of_hashes(&f, thread), sum);
}

RUN_HEAP_TESTS(T(hashes_and_alignment_survive_every_collection),
               T(an_aligned_heap_remembers_stores_to_the_last_word),
               T(hashes_are_spread_although_addresses_are_reused),
               T(a_word_that_is_no_object_has_a_hash_too),
               T(threads_that_race_to_hash_an_object_agree))
