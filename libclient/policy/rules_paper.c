/* Section 4 of Brecht et al., "Controlling garbage collection and heap growth", as written. */
#include "policy/rules.h"

static void plan(struct gca_scheduler *scheduler)
{
    const struct gca_thresholds *thresholds = &scheduler->grant.thresholds;
    size_t threshold = gca_thresholds_find(thresholds, scheduler->paper.resumed_bytes);

    while (threshold < thresholds->count && scheduler->paper.disarmed >> threshold & 1)
        threshold++;
    scheduler->plan = (struct gca_plan){
        .thresholds = *thresholds,
        .collect_bytes = threshold < thresholds->count ? thresholds->bytes[threshold] : UNLIMITED,
        .reason = scheduler->paper.crossed >> threshold & 1 ? GCA_REASON_RECLAIMED_ENOUGH
                                                            : GCA_REASON_FIRST_CROSSING,
        .wanted_bytes = scheduler->grant.share_bytes,
    };
}

/* Both of the paper's decision points: the heap need not be full for a crossing to collect. */
static enum gca_reason collection_due(struct gca_scheduler *scheduler,
                                      const struct gca_question *question, uint64_t *room_bytes)
{
    uint64_t reached = plus(question->sizes.used_bytes, question->request_bytes);

    *room_bytes = minus(scheduler->plan.collect_bytes, reached);
    return reached > scheduler->plan.collect_bytes ? scheduler->plan.reason : GCA_REASON_NONE;
}

static struct gca_verdict growth(const struct gca_scheduler *scheduler,
                                 const struct gca_question *question)
{
    const struct gca_thresholds *thresholds = &scheduler->grant.thresholds;
    uint64_t capacity = question->sizes.capacity_bytes;
    size_t threshold = gca_thresholds_find(thresholds, plus(capacity, 1));
    uint64_t target = threshold < thresholds->count ? thresholds->bytes[threshold] : UNLIMITED;

    if (threshold == 0)
        target = least(target, plus(capacity, capacity));
    return (struct gca_verdict){
        .action = GCA_GROW,
        .reason = threshold == 0 ? GCA_REASON_DOUBLING : GCA_REASON_NEXT_THRESHOLD,
        .target_bytes = least(target, plus(capacity, GCA_GROWTH_MAX)),
    };
}

static void collected(struct gca_scheduler *scheduler, const struct gca_outcome *outcome)
{
    const struct gca_thresholds *thresholds = &scheduler->grant.thresholds;
    struct gca_paper_state *state = &scheduler->paper;
    state->resumed_bytes = plus(scheduler->after.used_bytes, outcome->request_bytes);
    /* Rungs below `above` were exceeded; those from `lowest` up were then crossed downwards. */
    size_t above = gca_thresholds_find(thresholds, outcome->reached_bytes);
    size_t lowest = gca_thresholds_find(thresholds, state->resumed_bytes);
    uint32_t exceeded = (1U << above) - 1;

    if (above == 0)
        return;
    state->crossed |= exceeded;
    if (above >= lowest + 2) {
        state->disarmed &= ~(exceeded >> lowest << lowest);
    } else if (outcome->reached_bytes > scheduler->plan.collect_bytes) {
        uint32_t bit = 1U << (above - 1);

        if (outcome->reclaimed_bytes >= gca_thresholds_sufficient(thresholds, above - 1))
            state->disarmed &= ~bit;
        else
            state->disarmed |= bit;
    }
}

const struct gca_rules gca_paper_rules = {
    .plan = plan,
    .collection_due = collection_due,
    .growth = growth,
    .collected = collected,
};
