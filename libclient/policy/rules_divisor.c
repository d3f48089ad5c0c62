/* libgc's classic rule, the baseline. It pays no attention to the memory available. */
#include "policy/rules.h"

static void plan(struct gca_scheduler *scheduler)
{
    scheduler->plan = (struct gca_plan){
        .collect_bytes = UNLIMITED,
        .reason = GCA_REASON_DIVISOR,
        .wanted_bytes = scheduler->after.heap_bytes,
    };
}

static uint64_t portion(const struct gca_scheduler *scheduler, const struct gca_question *question)
{
    return question->sizes.capacity_bytes / scheduler->grant.policy.divisor;
}

static enum gca_reason collection_due(struct gca_scheduler *scheduler,
                                      const struct gca_question *question, uint64_t *room_bytes)
{
    const struct gca_sizes *sizes = &question->sizes;
    bool full = plus(sizes->occupied_bytes, question->request_bytes) > sizes->capacity_bytes;

    *room_bytes = UNLIMITED;
    return full && question->allocated_bytes > portion(scheduler, question) ? GCA_REASON_DIVISOR
                                                                            : GCA_REASON_NONE;
}

static struct gca_verdict growth(const struct gca_scheduler *scheduler,
                                 const struct gca_question *question)
{
    uint64_t step = plus(portion(scheduler, question), question->request_bytes);

    return (struct gca_verdict){
        .action = GCA_GROW,
        .reason = GCA_REASON_DIVISOR_GROWTH,
        .target_bytes = plus(question->sizes.capacity_bytes, least(step, GCA_GROWTH_MAX)),
    };
}

const struct gca_rules gca_divisor_rules = {
    .plan = plan,
    .collection_due = collection_due,
    .growth = growth,
};
