/*
 * libgc's classic rule (section 3 of Brecht et al.). With divisor N, a full heap is collected if
 * more than 1/N of it is newly allocated, and otherwise grows by 1/N. The memory available plays no
 * part.
 */
#include "policy/rules_divisor.h"

static struct gca_plan make_plan(void *state, const struct gca_heap_view *heap)
{
    (void)state;
    return (struct gca_plan){
        .collect_bytes = UNLIMITED,
        .reason = GCA_REASON_DIVISOR,
        .wanted_bytes = heap->after_collection.heap_bytes,
    };
}

static uint64_t portion(const struct gca_heap_view *heap, const struct gca_question *question)
{
    return question->sizes.capacity_bytes / heap->grant.policy.divisor;
}

static enum gca_reason collection_due(void *state, const struct gca_heap_view *heap,
                                      const struct gca_question *question, uint64_t *room_bytes)
{
    const struct gca_sizes *sizes = &question->sizes;
    bool full = sat_add(sizes->occupied_bytes, question->request_bytes) > sizes->capacity_bytes;

    (void)state;
    *room_bytes = UNLIMITED;
    return full && question->allocated_bytes > portion(heap, question) ? GCA_REASON_DIVISOR
                                                                       : GCA_REASON_NONE;
}

static struct gca_verdict growth(const void *state, const struct gca_heap_view *heap,
                                 const struct gca_question *question)
{
    uint64_t step = sat_add(portion(heap, question), question->request_bytes);

    (void)state;
    return (struct gca_verdict){
        .action = GCA_GROW,
        .reason = GCA_REASON_DIVISOR_GROWTH,
        .target_bytes = sat_add(question->sizes.capacity_bytes, min_u64(step, GCA_GROWTH_MAX)),
    };
}

const struct gca_rules gca_divisor_rules = {
    .plan = make_plan,
    .collection_due = collection_due,
    .growth = growth,
};
