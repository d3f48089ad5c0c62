/* The `paper` and `divisor` policies, against the paper's text. */
#include "model_heap.h"

/* A share of 100 MiB puts the thresholds at 40, 55, 70, 85, 92, 100, 105 and 1000 MiB. */
#define T1 (40 * MIB)
#define T2 (55 * MIB)
#define T3 (70 * MIB)

static struct model paper_heap(void)
{
    return model_new(grant_of(GCA_POLICY_PAPER, 100 * MIB), UNLIMITED);
}

/* Allocates until `bytes` are in use, which must take no collection. */
static void fill_to(struct model *heap, uint64_t bytes)
{
    unsigned collections = heap->collections;

    model_allocate(heap, bytes - heap->sizes.used_bytes);
    assert_int_equal(heap->collections, collections);
}

static struct gca_verdict next_advice(struct model *heap)
{
    return gca_scheduler_decide(&heap->scheduler, &heap->sizes, MODEL_STEP, heap->now_ns);
}

static void expect_collection(struct model *heap, enum gca_reason reason, uint64_t down_to_bytes)
{
    struct gca_verdict verdict = next_advice(heap);

    assert_int_equal(verdict.action, GCA_COLLECT);
    assert_int_equal(verdict.reason, reason);
    heap->live_bytes = down_to_bytes;
    model_collect(heap);
}

static void expect_growth(struct model *heap, enum gca_reason reason, uint64_t to_bytes)
{
    struct gca_verdict verdict = next_advice(heap);

    assert_int_equal(verdict.action, GCA_GROW);
    assert_int_equal(verdict.reason, reason);
    assert_int_equal(verdict.target_bytes, to_bytes);
}

TEST(the_thresholds_are_the_papers)
{
    static const uint64_t expected[] = {40, 55, 70, 85, 92, 100, 105, 1000};
    struct gca_grant grant = grant_of(GCA_POLICY_PAPER, 100 * MIB);

    assert_int_equal(grant.thresholds.count, COUNT_OF(expected));
    for (size_t i = 0; i < COUNT_OF(expected); i++)
        assert_int_equal(grant.thresholds.bytes[i], expected[i] * MIB);
    assert_int_equal(gca_thresholds_sufficient(&grant.thresholds, 0), T2 - T1);
    assert_int_equal(gca_thresholds_sufficient(&grant.thresholds, 1), T2 - T1);
    assert_int_equal(gca_thresholds_sufficient(&grant.thresholds, 4), 7 * MIB);
}

TEST(figure_2_from_a_to_j)
{
    struct model heap = paper_heap();

    fill_to(&heap, 16 * MIB);
    expect_growth(&heap, GCA_REASON_DOUBLING, 32 * MIB); /* A */
    fill_to(&heap, 32 * MIB);
    expect_growth(&heap, GCA_REASON_DOUBLING, T1); /* B: only up to the first threshold */
    fill_to(&heap, T1);
    expect_collection(&heap, GCA_REASON_FIRST_CROSSING, 35 * MIB); /* C to D: less than S1 */
    fill_to(&heap, T1);
    expect_growth(&heap, GCA_REASON_NEXT_THRESHOLD, T2); /* E */
    fill_to(&heap, T2);
    expect_collection(&heap, GCA_REASON_FIRST_CROSSING, 20 * MIB); /* F to G: more than S2 */
    fill_to(&heap, T1);
    assert_int_equal(heap.sizes.capacity_bytes, T2);
    expect_collection(&heap, GCA_REASON_RECLAIMED_ENOUGH, 36 * MIB); /* H to I: with free heap */
    fill_to(&heap, T1);
    assert_int_equal(next_advice(&heap).action, GCA_CONTINUE); /* J: no collection, no growth */

    fill_to(&heap, T2);
    expect_collection(&heap, GCA_REASON_RECLAIMED_ENOUGH, 20 * MIB);
    assert_int_equal(heap.sizes.capacity_bytes, T2);
}

TEST(reclaiming_exactly_enough_counts)
{
    struct model enough = paper_heap(), short_of_it = paper_heap();

    fill_to(&enough, T1);
    expect_collection(&enough, GCA_REASON_FIRST_CROSSING, T1 - (T2 - T1));
    assert_int_equal(enough.scheduler.view.plan.collect_bytes, T1);

    fill_to(&short_of_it, T1);
    expect_collection(&short_of_it, GCA_REASON_FIRST_CROSSING, T1 - (T2 - T1) + 1);
    assert_int_equal(short_of_it.scheduler.view.plan.collect_bytes, T2);
}

TEST(a_collection_across_several_thresholds_rearms_each)
{
    struct model heap = paper_heap();

    fill_to(&heap, T1);
    expect_collection(&heap, GCA_REASON_FIRST_CROSSING, 39 * MIB);
    fill_to(&heap, T2);
    expect_collection(&heap, GCA_REASON_FIRST_CROSSING, 54 * MIB);
    fill_to(&heap, T3);
    expect_collection(&heap, GCA_REASON_FIRST_CROSSING, 30 * MIB);
    fill_to(&heap, T1);
    expect_collection(&heap, GCA_REASON_RECLAIMED_ENOUGH, 39 * MIB);
    fill_to(&heap, T2);
    expect_collection(&heap, GCA_REASON_RECLAIMED_ENOUGH, 54 * MIB);
    fill_to(&heap, T3);
    expect_collection(&heap, GCA_REASON_RECLAIMED_ENOUGH, 69 * MIB);
}

TEST(one_request_over_several_thresholds_collects_once)
{
    struct model heap = paper_heap();

    heap.live_bytes = UNLIMITED;
    fill_to(&heap, 10 * MIB);
    assert_true(model_allocate_once(&heap, 65 * MIB));
    assert_int_equal(heap.collections, 1);
    fill_to(&heap, 85 * MIB);
    expect_collection(&heap, GCA_REASON_FIRST_CROSSING, 85 * MIB);
}

TEST(a_heap_that_is_all_live_collects_once_per_threshold)
{
    struct model heap = paper_heap();

    heap.live_bytes = UNLIMITED;
    model_allocate(&heap, 999 * MIB);
    assert_int_equal(heap.collections, 7);
    assert_int_equal(heap.releases, 0);
}

TEST(growth_is_at_most_16_mib_at_a_time)
{
    struct model heap = model_new(grant_of(GCA_POLICY_PAPER, GIB), UNLIMITED);

    fill_to(&heap, 64 * MIB);
    expect_growth(&heap, GCA_REASON_DOUBLING, 80 * MIB);
}

TEST(the_divisor_collects_a_full_heap_only_after_its_part)
{
    struct model heap = model_new(grant_of(GCA_POLICY_DIVISOR, MIB), UNLIMITED);

    heap.sizes.capacity_bytes = 40 * MIB;
    fill_to(&heap, 40 * MIB);
    expect_collection(&heap, GCA_REASON_DIVISOR, 29 * MIB);
    fill_to(&heap, 40 * MIB);
    expect_collection(&heap, GCA_REASON_DIVISOR, 31 * MIB);
    fill_to(&heap, 40 * MIB);
    expect_growth(&heap, GCA_REASON_DIVISOR_GROWTH, 50 * MIB + MODEL_STEP);
}

RUN_TESTS(T(the_thresholds_are_the_papers), T(figure_2_from_a_to_j),
          T(reclaiming_exactly_enough_counts),
          T(a_collection_across_several_thresholds_rearms_each),
          T(one_request_over_several_thresholds_collects_once),
          T(a_heap_that_is_all_live_collects_once_per_threshold),
          T(growth_is_at_most_16_mib_at_a_time),
          T(the_divisor_collects_a_full_heap_only_after_its_part))
