/* Every collector under every policy. */
#include "heap_fixture.h"

/* Large objects make the same demand on the policy as small ones, in far less time. */
TEST(every_policy_keeps_the_heap_near_its_live_data)
{
    static const char *const policies[] = {"adaptive", "paper", "divisor:3"};

    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        setenv("GCADVISOR_POLICY", policies[i], 1);
        FOR_EACH_COLLECTOR(name) {
            bool capped = strcmp(policies[i], "paper") == 0;
            FIXTURE(*name, capped ? 64 * MIB : 0);

            for (int round = 0; round < 100; round++) {
                test_clock_advance(2 * MILLISECOND); /* 500 MiB a second */
                f.root[round % 2] = NULL;
                for (uint64_t n = 0; n < MIB / (8 * KIB); n++) {
                    void *item = f.root[2] = gca_allocate_array(thread, f.bytes, 8 * KIB - 64);

                    assert_true(item && push_cell(&f, thread, &f.root[round % 2], n));
                    gca_store(thread, f.root[round % 2], &f.root[round % 2]->item, f.root[2]);
                }
            }
            assert_true(statistics_of(f.heap).collections > 0);
            assert_in_range(statistics_of(f.heap).resident_bytes, 2 * MIB, 90 * MIB);
        }
    }
    unsetenv("GCADVISOR_POLICY");
}

RUN_HEAP_TESTS(T(every_policy_keeps_the_heap_near_its_live_data))
