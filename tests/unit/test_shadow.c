/* Every collector against a shadow graph. */
#include "heap_fixture.h"
#include "shadow.h"

static void assert_sound(const struct shadow *shadow, const char *collector)
{
    if (shadow_fault(shadow))
        fail_msg("%s: %s", collector, shadow_fault(shadow));
}

/* A complete collector must get there by its own steps. */
static void collect_everything(struct fixture *f, bool complete)
{
    int steps = 0;

    do
        gca_collect(f->thread, complete ? GCA_PARTIAL : GCA_FULL);
    while (!f->last.full && ++steps < 500);
    assert_true(f->last.full);
}

static void run(const char *options, uint64_t limit_bytes, unsigned rounds, unsigned steps)
{
    uint64_t seed = random_seed();

    FOR_EACH_COLLECTOR(name) {
        char collector[128];

        snprintf(collector, sizeof(collector), "%s,%s", *name, options);
        FIXTURE(collector, limit_bytes);
        struct shadow *shadow = shadow_new(f.heap, thread, seed++);
        shadow_allow_finalizers(shadow);
        for (unsigned round = 1; round <= rounds; round++) {
            shadow_mutate(shadow, steps);
            shadow_check(shadow, false);
            assert_sound(shadow, collector);
            assert_true(statistics_of(f.heap).resident_bytes <= (limit_bytes ? limit_bytes : GIB));
            if (round % 8)
                continue;
            /* Objects that wait for their finalizers keep others for one collection more. */
            do {
                shadow_check(shadow, false);
                collect_everything(&f, name < collectors + COMPLETE_COLLECTORS);
            } while (f.last.pending_finalizers);
            uint64_t reachable_bytes = shadow_check(shadow, true);
            assert_sound(shadow, collector);
            assert_int_equal(statistics_of(f.heap).object_bytes, reachable_bytes);
        }
        shadow_free(shadow);
    }
}

TEST(with_room_to_spare)
{
    run("", 0, 16, 3000);
}

TEST(in_a_small_heap)
{
    run("poison", 4 * MIB, 32, 3000);
}

TEST(in_a_heap_that_keeps_running_out)
{
    run("poison", MIB, 16, 2000);
}

TEST(with_too_little_room_to_copy)
{
    run("poison,elastic", MIB, 16, 2000);
}

TEST(under_the_verifier)
{
    run("verify,poison", 2 * MIB, 8, 2000);
}

TEST(collecting_at_every_allocation)
{
    run("stress,poison", 8 * MIB, 8, 100);
}

RUN_TESTS(T(with_room_to_spare), T(in_a_small_heap), T(in_a_heap_that_keeps_running_out),
          T(with_too_little_room_to_copy), T(under_the_verifier), T(collecting_at_every_allocation))
