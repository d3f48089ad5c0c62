/* The `adaptive` policy, and what holds under every policy. */
#include "invariant.h"
#include "model_heap.h"

static struct model heap_with(uint64_t share_bytes, uint64_t live_bytes)
{
    struct model heap = model_new(grant_of(GCA_POLICY_ADAPTIVE, share_bytes), UNLIMITED);

    heap.live_bytes = live_bytes;
    return heap;
}

static void set_share(struct model *heap, uint64_t share_bytes, bool tight)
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

TEST(a_preexpanded_heap_is_not_filled_past_the_share)
{
    struct model heap = heap_with(100 * MIB, MIB);

    heap.sizes.capacity_bytes = 400 * MIB;
    model_allocate(&heap, GIB);
    assert_in_range(heap.peak_bytes, 32 * MIB, 100 * MIB);
}

TEST(headroom_follows_the_square_root_of_the_cost)
{
    struct model cheap = heap_with(20 * GIB, 16 * MIB), costly = cheap;

    cheap.ns_per_mib_marked /= 4;
    model_allocate(&cheap, 8 * GIB);
    model_allocate(&costly, 8 * GIB);
    assert_about(cheap.scheduler.view.plan.collect_bytes - 16 * MIB, 64 * MIB);
    assert_about(costly.scheduler.view.plan.collect_bytes - 16 * MIB, 128 * MIB);
    assert_int_equal(costly.last_collection.reason, GCA_REASON_BREAK_EVEN);
}

TEST(headroom_stays_between_libgcs_and_160_mib_more)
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
    set_share(&heap, 120 * MIB, true);
    model_ask(&heap, 0);
    assert_in_range(heap.sizes.heap_bytes, 90 * MIB, 120 * MIB);
    set_share(&heap, 240 * MIB, false);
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

TEST(slow_allocation_after_a_spike_gives_the_memory_back)
{
    struct model heap = heap_with(20 * GIB, UNLIMITED);

    model_allocate(&heap, 400 * MIB);
    heap.live_bytes = 2 * MIB;
    heap.ns_per_mib_allocated = 4 * SECOND;
    model_allocate(&heap, 4 * MIB);
    assert_in_range(heap.sizes.heap_bytes, 2 * MIB, 8 * MIB);
}

TEST(an_idle_heap_of_live_data_is_collected_less_and_less)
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

    set_share(&heap, GIB, true);
    assert_true(gca_scheduler_idle_deadline(&heap.scheduler, &heap.sizes, heap.now_ns) <=
                heap.now_ns);
    model_ask(&heap, 0);
    assert_int_equal(heap.sizes.heap_bytes, MIB);
}

/* A heap that takes a second to collect. It has 1000 MiB live and 400 MiB to spare. */
static struct model slow_heap_with_room_to_spare(void)
{
    struct model heap = heap_with(1400 * MIB, UNLIMITED);

    model_allocate(&heap, 1000 * MIB);
    model_collect(&heap);
    set_share(&heap, 1400 * MIB, true);
    return heap;
}

/* Lets time pass, and asks for advice only at idle deadlines. Returns how many there were. */
static unsigned idle_for(struct model *heap, uint64_t duration_ns)
{
    uint64_t end_ns = heap->now_ns + duration_ns, due_ns;
    unsigned wakeups = 0;

    while ((due_ns = gca_scheduler_idle_deadline(&heap->scheduler, &heap->sizes, heap->now_ns)) <=
           end_ns) {
        heap->now_ns = max_u64(heap->now_ns, due_ns);
        model_ask(heap, 0);
        assert_in_range(++wakeups, 1, 1000);
    }
    heap->now_ns = max_u64(heap->now_ns, end_ns);
    return wakeups;
}

TEST(an_idle_heap_is_collected_before_a_neighbour_has_taken_all_spare_memory)
{
    struct model heap = slow_heap_with_room_to_spare();

    heap.live_bytes = MIB;
    set_share(&heap, 1210 * MIB, true);
    idle_for(&heap, 3 * SECOND);
    assert_true(heap.sizes.heap_bytes >= 1000 * MIB);
    assert_true(gca_scheduler_idle_deadline(&heap.scheduler, &heap.sizes, heap.now_ns) <=
                heap.now_ns + SECOND / 4);

    set_share(&heap, 1190 * MIB, true);
    idle_for(&heap, SECOND / 4);
    assert_int_equal(heap.sizes.heap_bytes, MIB);
}

TEST(a_neighbour_that_comes_and_goes_shortens_the_idle_wait_only_once)
{
    struct model heap = slow_heap_with_room_to_spare();
    unsigned before = heap.collections, wakeups = 0;

    for (int second = 0; second < 8; second++) {
        set_share(&heap, 1400 * MIB, false);
        set_share(&heap, 1100 * MIB, true);
        wakeups += idle_for(&heap, SECOND);
    }
    assert_int_equal(heap.collections, before + 1);
    assert_in_range(wakeups, 1, 5);
}

TEST(a_runtime_that_cannot_release_is_told_to_only_once)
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

/* model_ask asserts that advice ends, and model_allocate_once that the request then fits. */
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
            gca_scheduler_check(&heap.scheduler);
        }
    }
}

TEST(a_heap_that_frees_next_to_nothing_at_its_cap_is_out_of_memory_rather_than_slow)
{
    struct model heap = model_new(grant_of(GCA_POLICY_DIVISOR, GIB), 64 * MIB);
    unsigned allocations = 0;

    heap.live_bytes = 64 * MIB - MODEL_STEP;
    model_allocate(&heap, 64 * MIB);
    while (model_allocate_once(&heap, MODEL_STEP))
        assert_in_range(++allocations, 1, NEAR_CAP_COLLECTIONS);
    assert_true(allocations > 1);
}

static void check_scheduler(void *scheduler)
{
    gca_scheduler_check(scheduler);
}

TEST(the_check_notices_a_damaged_plan)
{
    struct model heap = heap_with(100 * MIB, 40 * MIB);

    model_allocate(&heap, 200 * MIB);
    struct gca_scheduler damaged = heap.scheduler;
    struct gca_plan *plan = &damaged.view.plan;

    plan->collect_bytes--;
    assert_breaks_invariant(check_scheduler, &damaged, "is_threshold");
    plan->collect_bytes = plan->thresholds.bytes[0] = 40 * MIB;
    assert_breaks_invariant(check_scheduler, &damaged, "plan->collect_bytes >= ");
    plan->collect_bytes = UNLIMITED;
    assert_breaks_invariant(check_scheduler, &damaged, "<= heap->grant.share_bytes");

    damaged = heap.scheduler;
    damaged.view.after_collection.occupied_bytes--;
    assert_breaks_invariant(check_scheduler, &damaged, "used_bytes <= sizes->occupied_bytes");

    damaged = heap.scheduler;
    damaged.paper.disarmed = 1;
    assert_breaks_invariant(check_scheduler, &damaged, "disarmed");
}

RUN_TESTS(T(a_short_program_never_collects), T(a_preexpanded_heap_is_not_filled_past_the_share),
          T(headroom_follows_the_square_root_of_the_cost),
          T(headroom_stays_between_libgcs_and_160_mib_more),
          T(a_tight_share_is_used_whole_and_never_passed),
          T(a_heap_that_sizes_itself_stops_short_of_the_share_and_is_left_to_grow_by_itself),
          T(little_live_data_leaves_most_of_a_tight_share_free),
          T(the_heap_follows_its_share_both_ways),
          T(too_much_live_data_without_swap_is_outgrown_promptly),
          T(live_data_that_just_fills_the_share_is_not_collected_forever),
          T(too_much_live_data_with_swap_pages_and_collects_rarely),
          T(blocks_count_against_the_share_even_when_little_is_used),
          T(slow_allocation_after_a_spike_gives_the_memory_back),
          T(an_idle_heap_of_live_data_is_collected_less_and_less),
          T(an_idle_heap_is_collected_only_when_memory_is_wanted),
          T(an_idle_heap_is_collected_before_a_neighbour_has_taken_all_spare_memory),
          T(a_neighbour_that_comes_and_goes_shortens_the_idle_wait_only_once),
          T(a_runtime_that_cannot_release_is_told_to_only_once),
          T(the_hard_cap_refuses_only_after_a_collection_and_the_heap_stays_usable),
          T(advice_always_ends_and_keeps_to_the_cap),
          T(a_heap_that_frees_next_to_nothing_at_its_cap_is_out_of_memory_rather_than_slow),
          T(the_check_notices_a_damaged_plan))
