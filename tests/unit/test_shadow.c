/* Every collector against a shadow graph. */
#include "heap_fixture.h"
#include "shadow.h"

#include "heap/heap.h"

#define ROUNDS_PER_EXACT_CHECK 4

static void assert_sound(const struct shadow *shadow, const char *collector)
{
    if (shadow_fault(shadow))
        fail_msg("%s: %s", collector, shadow_fault(shadow));
}

/* A complete collector must reach a full collection by partial ones alone. */
static void collect_everything(struct fixture *f, bool complete)
{
    int steps = 0;

    do
        gca_collect(f->thread, complete ? GCA_PARTIAL : GCA_FULL);
    while (!f->last.full && ++steps < 500);
    assert_true(f->last.full);
}

/*
 * A moving collector's heap also holds one large object of ballast_bytes, so that a short run fills
 * it. A non-moving one fills anyway, with a frame for each size class. Returns how many allocations
 * the moving collectors refused.
 */
static uint64_t run(const char *options, uint64_t limit_bytes, uint64_t ballast_bytes,
                    unsigned steps)
{
    uint64_t seed = random_seed(), failed_allocations = 0;

    FOR_EACH_COLLECTOR(name) {
        char collector[128];

        snprintf(collector, sizeof(collector), "%s,%s", *name, options);
        FIXTURE(collector, limit_bytes);
        struct shadow *shadow = shadow_new(f.heap, thread, seed++);
        bool moving = !gca_nonmoving_ops_of(f.heap);
        uint64_t held_bytes = moving ? ballast_bytes : 0;

        if (held_bytes)
            assert_non_null(f.root[0] = gca_allocate_array(thread, f.bytes, held_bytes - GCA_WORD));
        shadow_allow_finalizers(shadow);
        for (unsigned round = 1; round <= ROUNDS_PER_EXACT_CHECK * test_rounds(); round++) {
            shadow_mutate(shadow, steps);
            shadow_check(shadow, false);
            assert_sound(shadow, collector);
            assert_true(statistics_of(f.heap).resident_bytes <= (limit_bytes ? limit_bytes : GIB));
            if (round % ROUNDS_PER_EXACT_CHECK)
                continue;
            /* Objects queued for finalization keep others alive for one more collection. */
            do {
                shadow_check(shadow, false);
                collect_everything(&f, is_complete(*name));
            } while (f.last.pending_finalizers);
            uint64_t reachable_bytes = shadow_check(shadow, true);
            assert_sound(shadow, collector);
            assert_int_equal(statistics_of(f.heap).object_bytes, reachable_bytes + held_bytes);
        }
        failed_allocations += moving ? shadow_failed_allocations(shadow) : 0;
        shadow_free(shadow);
    }
    return failed_allocations;
}

TEST(with_room_to_spare)
{
    run("", 0, 0, 3000);
}

TEST(in_a_small_heap)
{
    run("poison", 2 * MIB, 0, 3000);
}

TEST(in_a_heap_that_keeps_running_out)
{
    assert_true(run("poison", MIB, 608 * KIB, 1400) > 0);
}

TEST(with_too_little_room_to_copy)
{
    run("poison,elastic", MIB, 640 * KIB, 1400);
}

TEST(under_the_verifier)
{
    run("verify,poison", 2 * MIB, 0, 2000);
}

TEST(collecting_at_every_allocation)
{
    run("stress,poison", 8 * MIB, 0, 80);
}

RUN_HEAP_TESTS(T(with_room_to_spare), T(in_a_small_heap), T(in_a_heap_that_keeps_running_out),
               T(with_too_little_room_to_copy), T(under_the_verifier),
               T(collecting_at_every_allocation))
