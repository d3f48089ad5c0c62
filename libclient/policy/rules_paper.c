/* Section 4 of Brecht et al., "Controlling garbage collection and heap growth", as written. */
#include "policy/rules_paper.h"

#include "policy/thresholds.h"

/* The next collection is at the lowest threshold that is ahead of the heap and not disarmed. */
static struct gca_plan make_plan(void *state, const struct gca_heap_view *heap)
{
    const struct gca_paper_state *paper = state;
    const struct gca_thresholds *thresholds = &heap->grant.thresholds;
    size_t next = gca_thresholds_find(thresholds, paper->resumed_bytes);

    while (next < thresholds->count && paper->disarmed >> next & 1)
        next++;
    return (struct gca_plan){
        .thresholds = *thresholds,
        .collect_bytes = next < thresholds->count ? thresholds->bytes[next] : UNLIMITED,
        .reason =
            paper->crossed >> next & 1 ? GCA_REASON_RECLAIMED_ENOUGH : GCA_REASON_FIRST_CROSSING,
        .wanted_bytes = heap->grant.share_bytes,
    };
}

/* This covers both of the paper's decision points: crossing a threshold triggers a collection
 * whether or not the heap is full. */
static enum gca_reason collection_due(void *state, const struct gca_heap_view *heap,
                                      const struct gca_question *question, uint64_t *room_bytes)
{
    uint64_t reached = sat_add(question->sizes.used_bytes, question->request_bytes);

    (void)state;
    *room_bytes = sat_sub(heap->plan.collect_bytes, reached);
    return reached > heap->plan.collect_bytes ? heap->plan.reason : GCA_REASON_NONE;
}

/* The heap doubles up to the first threshold, and after that grows to the next threshold. */
static struct gca_verdict growth(const void *state, const struct gca_heap_view *heap,
                                 const struct gca_question *question)
{
    const struct gca_thresholds *thresholds = &heap->grant.thresholds;
    uint64_t capacity = question->sizes.capacity_bytes;
    size_t next = gca_thresholds_find(thresholds, sat_add(capacity, 1));
    uint64_t target = next < thresholds->count ? thresholds->bytes[next] : UNLIMITED;

    (void)state;
    if (next == 0)
        target = min_u64(target, sat_add(capacity, capacity));
    return (struct gca_verdict){
        .action = GCA_GROW,
        .reason = next == 0 ? GCA_REASON_DOUBLING : GCA_REASON_NEXT_THRESHOLD,
        .target_bytes = min_u64(target, sat_add(capacity, GCA_GROWTH_MAX)),
    };
}

/*
 * A collection that brings the heap back below two or more thresholds arms each of them. Otherwise,
 * if a threshold triggered it, the highest one exceeded is armed if R_i >= S_i, and disarmed if
 * not.
 */
static void collected(void *state, const struct gca_heap_view *heap,
                      const struct gca_outcome *outcome)
{
    struct gca_paper_state *paper = state;
    const struct gca_thresholds *thresholds = &heap->grant.thresholds;

    paper->resumed_bytes = sat_add(heap->after_collection.used_bytes, outcome->request_bytes);
    /* The heap had exceeded thresholds [0, above), and is now back below [lowest, above). */
    size_t above = gca_thresholds_find(thresholds, outcome->reached_bytes);
    size_t lowest = gca_thresholds_find(thresholds, paper->resumed_bytes);
    uint32_t exceeded = (1U << above) - 1;

    if (above == 0)
        return;
    paper->crossed |= exceeded;
    if (above >= lowest + 2) {
        paper->disarmed &= ~(exceeded >> lowest << lowest);
    } else if (outcome->reached_bytes > heap->plan.collect_bytes) {
        uint32_t bit = 1U << (above - 1);

        if (outcome->reclaimed_bytes >= gca_thresholds_sufficient(thresholds, above - 1))
            paper->disarmed &= ~bit;
        else
            paper->disarmed |= bit;
    }
}

const struct gca_rules gca_paper_rules = {
    .plan = make_plan,
    .collection_due = collection_due,
    .growth = growth,
    .collected = collected,
};
