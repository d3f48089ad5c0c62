/* The `adaptive` policy, and what holds under every policy. */
#include "model_heap.h"

static struct model heap_with(uint64_t share_bytes, uint64_t live_bytes)
{
    struct model heap = model_new(grant_of(GCA_POLICY_ADAPTIVE, share_bytes), UNLIMITED);

    heap.live_bytes = live_bytes;
    return heap;
}

static void regrant(struct model *heap, uint64_t share_bytes, bool tight)
{
    struct gca_grant grant = grant_of(GCA_POLICY_ADAPTIVE, share_bytes);

    grant.tight = tight;
    gca_scheduler_grant(&heap->scheduler, &grant);
}

TEST(a_short_program_never_collects)
{
    struct model heap = heap_with(20 * GIB, MIB);

    model_allocate(&heap, 32 * MIB);
    assert_int_equal(heap.collections, 0);
}

TEST(a_reserved_heap_is_not_filled_past_the_share)
{
    struct model heap = heap_with(100 * MIB, MIB);

    heap.sizes.capacity_bytes = 400 * MIB;
    model_allocate(&heap, GIB);
    assert_in_range(heap.peak_bytes, 32 * MIB, 100 * MIB);
}

TEST(room_follows_the_square_root_of_the_cost)
{
    struct model cheap = heap_with(20 * GIB, 16 * MIB), dear = cheap;

    cheap.ns_per_mib_marked /= 4;
    model_allocate(&cheap, 8 * GIB);
    model_allocate(&dear, 8 * GIB);
    assert_about(cheap.scheduler.view.plan.collect_bytes - 16 * MIB, 64 * MIB);
    assert_about(dear.scheduler.view.plan.collect_bytes - 16 * MIB, 128 * MIB);
    assert_int_equal(dear.last_collection.reason, GCA_REASON_BREAK_EVEN);
}

TEST(room_stays_between_libgcs_and_160_mib_more)
{
    assert_int_equal(gca_rates_headroom(100 * MIB, 3 * GIB), 2 * GIB);
    assert_int_equal(gca_rates_headroom(MIB, 3 * GIB), GIB / 4);
    assert_int_equal(gca_rates_headroom(100 * GIB, 3 * GIB), 2 * GIB + 160 * MIB);
    assert_int_equal(gca_rates_headroom(0, 0), 32 * MIB);
}

TEST(a_tight_share_is_used_whole_and_never_passed)
{
    struct model heap = heap_with(100 * MIB, 80 * MIB);

    model_allocate(&heap, GIB);
    assert_int_equal(heap.peak_bytes, 100 * MIB);
    assert_int_equal(heap.last_collection.reason, GCA_REASON_SHARE);
    assert_in_range(heap.collections, 45, 52);
}

TEST(a_heap_that_sizes_itself_stops_short_of_the_share_and_is_left_to_grow_by_itself)
{
    for (uint64_t share = 128 * MIB; share <= 512 * MIB; share *= 2) {
        struct model heap = heap_with(share, 0);
        uint64_t live = share / 8 * 7;
        struct gca_sizes sizes = {live, live, share - 8 * MIB, share - 8 * MIB};

        heap.scheduler.view.self_sizing = true;
        gca_scheduler_collected(&heap.scheduler, &sizes, live, SECOND, 2 * SECOND);
        assert_int_equal(heap.scheduler.view.plan.reason, GCA_REASON_SHARE);
        assert_int_equal(heap.scheduler.view.plan.collect_bytes, share - share / 128);
        sizes.occupied_bytes = sizes.capacity_bytes;
        assert_int_equal(gca_scheduler_decide(&heap.scheduler, &sizes, KIB, 2 * SECOND).action,
                         GCA_CONTINUE);
    }
}

TEST(little_live_data_leaves_most_of_a_tight_share_free)
{
    struct model heap = heap_with(60 * MIB, 4 * MIB);

    model_allocate(&heap, GIB);
    assert_int_equal(heap.peak_bytes, 24 * MIB);
    assert_int_equal(heap.last_collection.reason, GCA_REASON_RECLAIMED_ENOUGH);
}

TEST(the_heap_follows_its_share_both_ways)
{
    struct model heap = heap_with(200 * MIB, 90 * MIB);

    model_allocate(&heap, GIB);
    regrant(&heap, 120 * MIB, true);
    model_ask(&heap, 0);
    assert_in_range(heap.sizes.heap_bytes, 90 * MIB, 120 * MIB);
    regrant(&heap, 240 * MIB, false);
    model_allocate(&heap, GIB);
    assert_int_equal(heap.sizes.heap_bytes, 240 * MIB);
}

TEST(too_much_live_data_without_swap_is_outgrown_promptly)
{
    struct model heap = heap_with(100 * MIB, UNLIMITED);

    model_allocate(&heap, 150 * MIB);
    assert_int_equal(heap.last_collection.reason, GCA_REASON_EXHAUSTED);
    assert_in_range(heap.collections, 8, 25);
}

TEST(live_data_that_just_fills_the_share_is_not_collected_forever)
{
    struct model heap = heap_with(100 * MIB, 100 * MIB);

    model_allocate(&heap, 2 * GIB);
    assert_in_range(heap.collections, 40, 90);
}

TEST(too_much_live_data_with_swap_pages_and_collects_rarely)
{
    struct gca_grant grant = grant_of(GCA_POLICY_ADAPTIVE, 100 * MIB);

    grant.swap_bytes = GIB;
    struct model heap = model_new(grant, UNLIMITED);
    heap.live_bytes = 150 * MIB;
    model_allocate(&heap, GIB);
    assert_int_equal(heap.last_collection.reason, GCA_REASON_PAGING);
    assert_about(heap.scheduler.view.plan.collect_bytes, 250 * MIB);
}

TEST(blocks_count_against_the_share_even_when_little_is_used)
{
    struct model heap = heap_with(100 * MIB, 0);
    struct gca_sizes sizes = {20 * MIB, 99 * MIB, 100 * MIB, 200 * MIB};

    assert_int_equal(gca_scheduler_decide(&heap.scheduler, &sizes, KIB, SECOND).action,
                     GCA_CONTINUE);
    sizes.occupied_bytes = 100 * MIB;
    struct gca_verdict verdict = gca_scheduler_decide(&heap.scheduler, &sizes, KIB, SECOND);
    assert_int_equal(verdict.action, GCA_COLLECT);
    assert_int_equal(verdict.reason, GCA_REASON_FRAGMENTED);

    /* The collection empties no block, but the holes in them are still there to be filled. */
    sizes.used_bytes = 10 * MIB;
    gca_scheduler_collected(&heap.scheduler, &sizes, 20 * MIB, MILLISECOND, SECOND);
    sizes.used_bytes = 25 * MIB;
    assert_int_equal(gca_scheduler_decide(&heap.scheduler, &sizes, KIB, SECOND).action,
                     GCA_CONTINUE);
}

TEST(a_trickle_after_a_spike_gives_the_memory_back)
{
    struct model heap = heap_with(20 * GIB, UNLIMITED);

    model_allocate(&heap, 400 * MIB);
    heap.live_bytes = 2 * MIB;
    heap.ns_per_mib_allocated = 4 * SECOND;
    model_allocate(&heap, 4 * MIB);
    assert_in_range(heap.sizes.heap_bytes, 2 * MIB, 8 * MIB);
}

TEST(a_idle_heap_of_live_data_is_collected_less_and_less)
{
    struct model heap = heap_with(20 * GIB, UNLIMITED);

    model_allocate(&heap, 64 * MIB);
    unsigned before = heap.collections;
    for (int second = 0; second < 600; second++, heap.now_ns += SECOND)
        model_allocate_once(&heap, KIB);
    assert_in_range(heap.collections - before, 5, 10);
}

TEST(an_idle_heap_is_collected_only_when_memory_is_wanted)
{
    struct model heap = heap_with(GIB, UNLIMITED);

    model_allocate(&heap, 400 * MIB);
    unsigned before = heap.collections;
    heap.live_bytes = MIB;
    heap.now_ns += 100 * SECOND;
    model_ask(&heap, 0);
    assert_int_equal(heap.collections, before);
    assert_int_equal(gca_scheduler_idle_deadline(&heap.scheduler, &heap.sizes, heap.now_ns),
                     UNLIMITED);

    regrant(&heap, GIB, true);
    assert_true(gca_scheduler_idle_deadline(&heap.scheduler, &heap.sizes, heap.now_ns) <=
                heap.now_ns);
    model_ask(&heap, 0);
    assert_int_equal(heap.sizes.heap_bytes, MIB);
}

/* A second long to collect, last seen with 1000 MiB live and 400 MiB of its share to spare. */
static struct model slow_heap_with_room_to_spare(void)
{
    struct model heap = heap_with(1400 * MIB, UNLIMITED);

    model_allocate(&heap, 1000 * MIB);
    model_collect(&heap);
    regrant(&heap, 1400 * MIB, true);
    return heap;
}

/* Answers the alarms of an idle heap, and no others. Returns how many there were. */
static unsigned idle_for(struct model *heap, uint64_t duration_ns)
{
    uint64_t end_ns = heap->now_ns + duration_ns, alarm_ns;
    unsigned alarms = 0;

    while ((alarm_ns = gca_scheduler_idle_deadline(&heap->scheduler, &heap->sizes, heap->now_ns)) <=
           end_ns) {
        heap->now_ns = most(heap->now_ns, alarm_ns);
        model_ask(heap, 0);
        assert_in_range(++alarms, 1, 1000);
    }
    heap->now_ns = most(heap->now_ns, end_ns);
    return alarms;
}

TEST(an_idle_heap_is_collected_before_a_neighbour_has_taken_all_spare_memory)
{
    struct model heap = slow_heap_with_room_to_spare();

    heap.live_bytes = MIB;
    regrant(&heap, 1210 * MIB, true);
    idle_for(&heap, 3 * SECOND);
    assert_true(heap.sizes.heap_bytes >= 1000 * MIB);
    assert_true(gca_scheduler_idle_deadline(&heap.scheduler, &heap.sizes, heap.now_ns) <=
                heap.now_ns + SECOND / 4);

    regrant(&heap, 1190 * MIB, true);
    idle_for(&heap, SECOND / 4);
    assert_int_equal(heap.sizes.heap_bytes, MIB);
}

TEST(a_neighbour_that_comes_and_goes_hurries_an_idle_heap_only_once)
{
    struct model heap = slow_heap_with_room_to_spare();
    unsigned before = heap.collections, alarms = 0;

    for (int second = 0; second < 8; second++) {
        regrant(&heap, 1400 * MIB, false);
        regrant(&heap, 1100 * MIB, true);
        alarms += idle_for(&heap, SECOND);
    }
    assert_int_equal(heap.collections, before + 1);
    assert_in_range(alarms, 1, 5);
}

TEST(a_runtime_that_cannot_release_is_not_nagged)
{
    struct model heap = heap_with(100 * MIB, 0);
    struct gca_sizes sizes = {MIB, MIB, 200 * MIB, 200 * MIB};

    assert_int_equal(gca_scheduler_decide(&heap.scheduler, &sizes, 1, SECOND).action, GCA_RELEASE);
    assert_int_equal(gca_scheduler_decide(&heap.scheduler, &sizes, 1, SECOND).action, GCA_CONTINUE);
}

TEST(the_hard_cap_refuses_only_after_a_collection_and_the_heap_stays_usable)
{
    for (uint32_t kind = GCA_POLICY_ADAPTIVE; kind <= GCA_POLICY_DIVISOR; kind++) {
        struct model heap = model_new(grant_of(kind, 20 * GIB), 64 * MIB);

        heap.live_bytes = UNLIMITED;
        model_allocate(&heap, 64 * MIB);
        unsigned before = heap.collections;
        assert_false(model_allocate_once(&heap, MODEL_STEP));
        assert_int_equal(heap.collections, before + 1);
        heap.live_bytes = MIB;
        assert_true(model_allocate_once(&heap, 60 * MIB));
        assert_false(model_allocate_once(&heap, UNLIMITED));
        assert_true(heap.sizes.capacity_bytes <= 64 * MIB);
    }
}

/* model_ask and model_allocate_once hold the other half of the assertions. */
TEST(advice_always_ends_and_keeps_to_the_cap)
{
    uint64_t seed = random_seed();

    for (int trial = 0; trial < 300; trial++) {
        uint32_t kind = GCA_POLICY_ADAPTIVE + (uint32_t)random_below(&seed, 3);
        uint64_t cap = random_below(&seed, 2) ? UNLIMITED : MIB + random_below(&seed, GIB);
        struct model heap = model_new(grant_of(kind, random_below(&seed, GIB)), cap);

        for (int step = 0; step < 500; step++) {
            if (random_below(&seed, 20) == 0) {
                struct gca_grant grant = grant_of(kind, random_below(&seed, GIB));

                grant.tight = random_below(&seed, 2);
                grant.swap_bytes = random_below(&seed, 2) * GIB;
                gca_scheduler_grant(&heap.scheduler, &grant);
                heap.live_bytes = random_below(&seed, GIB / 2);
                heap.now_ns += random_below(&seed, 10 * SECOND);
            }
            if (random_below(&seed, 100) == 0)
                gca_scheduler_order(&heap.scheduler, GCA_REASON_OPERATOR, true);
            model_allocate_once(&heap, random_below(&seed, UINT64_C(2) << random_below(&seed, 27)));
            assert_true(heap.sizes.capacity_bytes <= cap);
            assert_true(gca_thresholds_is_valid(&heap.scheduler.view.plan.thresholds));
        }
    }
}

RUN_TESTS(T(a_short_program_never_collects), T(a_reserved_heap_is_not_filled_past_the_share),
          T(room_follows_the_square_root_of_the_cost),
          T(room_stays_between_libgcs_and_160_mib_more),
          T(a_tight_share_is_used_whole_and_never_passed),
          T(a_heap_that_sizes_itself_stops_short_of_the_share_and_is_left_to_grow_by_itself),
          T(little_live_data_leaves_most_of_a_tight_share_free),
          T(the_heap_follows_its_share_both_ways),
          T(too_much_live_data_without_swap_is_outgrown_promptly),
          T(live_data_that_just_fills_the_share_is_not_collected_forever),
          T(too_much_live_data_with_swap_pages_and_collects_rarely),
          T(blocks_count_against_the_share_even_when_little_is_used),

          T(a_trickle_after_a_spike_gives_the_memory_back),
          T(a_idle_heap_of_live_data_is_collected_less_and_less),
          T(an_idle_heap_is_collected_only_when_memory_is_wanted),
          T(an_idle_heap_is_collected_before_a_neighbour_has_taken_all_spare_memory),
          T(a_neighbour_that_comes_and_goes_hurries_an_idle_heap_only_once),
          T(a_runtime_that_cannot_release_is_not_nagged),
          T(the_hard_cap_refuses_only_after_a_collection_and_the_heap_stays_usable),
          T(advice_always_ends_and_keeps_to_the_cap))
