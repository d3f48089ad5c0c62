/* The balancer, and the bounds on what clients claim. */
#include "unit.h"

#include "balance/claim.h"

#define BALANCE(levels, heaps) balance(levels, COUNT_OF(levels), heaps, COUNT_OF(heaps))

static struct balance_heap hungry(size_t level, uint64_t floor_mib, double weight)
{
    return (struct balance_heap){.level = level,
                                 .floor_bytes = floor_mib * MIB,
                                 .wanted_bytes = UNLIMITED,
                                 .weight = weight};
}

/* An honest process with one heap. */
static struct balance_heap assessed(uint64_t heap_mib, uint64_t live_mib, uint64_t cost_mib)
{
    struct gca_statistics statistics = {.heap_bytes = heap_mib * MIB,
                                        .live_bytes = live_mib * MIB,
                                        .floor_bytes = live_mib * MIB,
                                        .wanted_bytes = GIB,
                                        .cost_bytes = cost_mib * MIB};
    struct claim_basis basis = {{.resident_bytes = heap_mib * MIB}, heap_mib * MIB, 1};
    struct balance_heap heap = {0};

    claim_assess(&statistics, &basis, false, &heap);
    return heap;
}

TEST(spare_memory_goes_by_the_square_root_of_the_cost)
{
    struct balance_level levels[] = {{.capacity_bytes = 400 * MIB}};
    struct balance_heap heaps[] = {assessed(150, 64, 4), assessed(200, 64, 16)};

    BALANCE(levels, heaps);
    uint64_t spare = 400 * MIB - 2 * heaps[0].floor_bytes;
    assert_about(heaps[0].share_bytes - heaps[0].floor_bytes, spare / 3);
    assert_about(heaps[1].share_bytes - heaps[1].floor_bytes, spare / 3 * 2);
}

TEST(what_an_inner_limit_cannot_take_goes_to_the_others)
{
    struct balance_level levels[] = {
        {.capacity_bytes = 1000 * MIB}, {0, UNLIMITED}, {1, 100 * MIB}};
    struct balance_heap heaps[] = {hungry(2, 10, 1), hungry(2, 10, 3), hungry(1, 0, 1),
                                   hungry(0, 0, 2)};

    BALANCE(levels, heaps);
    assert_about(heaps[0].share_bytes, 30 * MIB);
    assert_about(heaps[1].share_bytes, 70 * MIB);
    assert_about(heaps[2].share_bytes, 300 * MIB);
    assert_about(heaps[3].share_bytes, 600 * MIB);
}

TEST(an_outer_limit_binds_through_a_looser_inner_one)
{
    struct balance_level levels[] = {{.capacity_bytes = 100 * MIB}, {0, GIB}};
    struct balance_heap heaps[] = {hungry(1, 0, 1), hungry(0, 0, 1)};

    BALANCE(levels, heaps);
    assert_about(heaps[0].share_bytes, 50 * MIB);
}

TEST(wants_are_met_before_any_surplus)
{
    struct balance_level levels[] = {{.capacity_bytes = 300 * MIB}};
    struct balance_heap heaps[] = {hungry(0, 10, 100), hungry(0, 100, 1)};

    heaps[0].wanted_bytes = 40 * MIB;
    BALANCE(levels, heaps);
    assert_about(heaps[0].share_bytes, 40 * MIB);
    assert_about(heaps[1].share_bytes, 260 * MIB);
}

TEST(floors_that_do_not_fit_are_cut_alike)
{
    struct balance_level levels[] = {{.capacity_bytes = 200 * MIB}};
    struct balance_heap heaps[] = {hungry(0, 100, 9), hungry(0, 300, 1)};

    BALANCE(levels, heaps);
    assert_about(heaps[0].share_bytes, 50 * MIB);
    assert_about(heaps[1].share_bytes, 150 * MIB);
}

TEST(a_configured_floor_takes_no_live_memory)
{
    struct balance_level levels[] = {{.capacity_bytes = 400 * MIB}};
    struct balance_heap heaps[] = {hungry(0, 1, 1), hungry(0, 200, 1)};

    heaps[0].promised_bytes = 512 * MIB;
    BALANCE(levels, heaps);
    assert_about(heaps[0].share_bytes, 200 * MIB);
    assert_about(heaps[1].share_bytes, 200 * MIB);
}

TEST(memory_is_not_promised_until_it_is_given_back)
{
    struct balance_level levels[] = {{.capacity_bytes = 400 * MIB}};
    struct balance_heap heaps[] = {hungry(0, 0, 1), hungry(0, 0, 1)};

    heaps[0].held_bytes = 350 * MIB;
    BALANCE(levels, heaps);
    assert_about(heaps[0].share_bytes, 200 * MIB);
    assert_about(heaps[1].share_bytes, 50 * MIB);
}

static bool is_below(const struct balance_level *levels, size_t level, size_t ancestor)
{
    while (level > ancestor)
        level = levels[level].parent;
    return level == ancestor;
}

TEST(no_level_is_ever_overcommitted)
{
    uint64_t seed = random_seed();

    for (int trial = 0; trial < 2000; trial++) {
        struct balance_level levels[8];
        struct balance_heap heaps[24];

        for (size_t i = 0; i < COUNT_OF(levels); i++)
            levels[i] = (struct balance_level){
                i ? random_below(&seed, i) : 0,
                i && random_below(&seed, 3) == 0 ? UNLIMITED : random_below(&seed, 4 * GIB)};
        for (size_t i = 0; i < COUNT_OF(heaps); i++)
            heaps[i] = (struct balance_heap){
                random_below(&seed, COUNT_OF(levels)), random_below(&seed, 100 * MIB),
                random_below(&seed, 400 * MIB), random_below(&seed, 100 * MIB),
                (double)(1 + random_below(&seed, 10000))};
        BALANCE(levels, heaps);

        for (size_t level = 0; level < COUNT_OF(levels); level++) {
            uint64_t shares = 0, held = 0, at_worst = 0;

            for (size_t i = 0; i < COUNT_OF(heaps); i++) {
                if (!is_below(levels, heaps[i].level, level))
                    continue;
                shares += heaps[i].share_bytes;
                held += heaps[i].held_bytes;
                at_worst += most(heaps[i].share_bytes, heaps[i].held_bytes);
            }
            assert_true(shares <= levels[level].capacity_bytes);
            assert_true(at_worst <= most(levels[level].capacity_bytes, held));
        }
    }
}

TEST(lies_gain_no_more_than_the_charge_however_many_heaps_tell_them)
{
    uint64_t seed = random_seed();

    for (int trial = 0; trial < 2000; trial++) {
        struct gca_statistics lies[16];
        struct claim_basis basis = {{.resident_bytes = random_below(&seed, 64 * MIB)},
                                    .heaps = 1 + random_below(&seed, COUNT_OF(lies))};
        uint64_t held = 0, asked = 0, charge = basis.charged.resident_bytes;
        double weight = 0;

        for (size_t i = 0; i < basis.heaps; i++) {
            uint64_t words[sizeof(lies[i]) / 8];

            for (size_t j = 0; j < COUNT_OF(words); j++)
                words[j] = UINT64_MAX >> random_below(&seed, 64);
            memcpy(&lies[i], words, sizeof(words));
            basis.claimed_bytes += claim_size(&lies[i]);
        }
        for (size_t i = 0; i < basis.heaps; i++) {
            struct balance_heap heap;

            claim_assess(&lies[i], &basis, false, &heap);
            held += heap.held_bytes;
            asked += most(heap.floor_bytes, heap.wanted_bytes);
            weight += heap.weight;
            assert_true(heap.weight > 0);
        }
        assert_true(held <= charge);
        assert_true(asked <= 2 * charge + 4 * MIB);
        assert_true(weight * weight <= 1.001 * (double)most(charge, 128 * KIB) / 2);
    }
}

RUN_TESTS(T(spare_memory_goes_by_the_square_root_of_the_cost),
          T(what_an_inner_limit_cannot_take_goes_to_the_others),
          T(an_outer_limit_binds_through_a_looser_inner_one), T(wants_are_met_before_any_surplus),
          T(floors_that_do_not_fit_are_cut_alike), T(a_configured_floor_takes_no_live_memory),
          T(memory_is_not_promised_until_it_is_given_back), T(no_level_is_ever_overcommitted),
          T(lies_gain_no_more_than_the_charge_however_many_heaps_tell_them))
