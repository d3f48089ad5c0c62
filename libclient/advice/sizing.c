/* Passes a runtime's figures and the client's measurements to the sizer, and logs its decisions. */
#include "advice/sizing.h"

/* Young collections can come by the thousand each second, so only one in this time is logged. */
#define PARTIAL_LOG_GAP_NS (SECOND / 4)

static void begin(struct gca_client *client, uint64_t now_ns)
{
    /* The other policies are rules for each allocation, which such a runtime cannot follow. */
    client->chosen_policy = (struct gca_policy){.kind = GCA_POLICY_ADAPTIVE};
    client->by_target = true;
    gca_sizer_init(&client->sizer, now_ns);
}

static void record(struct gca_client *client, struct gca_decision decision)
{
    /* A record holds the threshold that was in force until it. */
    uint64_t target =
        decision.action == GCA_ACTION_RESIZE ? decision.before_bytes : client->sizer.target_bytes;

    decision.threshold_bytes = target ? target : UNLIMITED;
    decision.share_bytes = client->scheduler.view.grant.share_bytes;
    gca_client_record(client, decision);
}

/* Records a change from one size to another. */
static void record_change(struct gca_client *client, uint32_t action, enum gca_reason reason,
                          uint64_t before_bytes, uint64_t after_bytes, uint64_t now_ns)
{
    record(client, (struct gca_decision){.time_ns = now_ns,
                                         .action = action,
                                         .reason = reason,
                                         .before_bytes = before_bytes,
                                         .after_bytes = after_bytes,
                                         .heap_bytes = client->sizer.figures.heap_bytes,
                                         .live_bytes = client->sizer.figures.live_bytes});
}

static void observe(struct gca_client *client, const struct gca_figures *figures, uint64_t now_ns)
{
    const struct gca_figures last = client->sizer.figures, *now = &client->sizer.figures;
    struct gca_statistics *statistics = &client->statistics;
    struct gca_decision collection;

    if (gca_sizer_observe(&client->sizer, figures, now_ns, &collection)) {
        statistics->collections = now->collections;
        statistics->whole_collections = now->whole_collections;
        statistics->collected_from_bytes = collection.before_bytes;
        statistics->collected_to_bytes = collection.after_bytes;
        statistics->pause_total_ns = now->collection_ns;
        statistics->pause_max_ns = max_u64(statistics->pause_max_ns, collection.pause_ns);
        if (now->whole_collections != last.whole_collections ||
            now_ns >= gca_decision_log_last(&client->decisions)->time_ns + PARTIAL_LOG_GAP_NS)
            record(client, collection);
    }
    /* A release lasts until the heap grows again. */
    if (now->heap_bytes > last.heap_bytes && now->allocated_bytes > last.allocated_bytes)
        client->releasing = GCA_REASON_NONE;
    if (client->releasing &&
        now->heap_bytes + max_u64(RELEASE_MIN, last.heap_bytes / RELEASE_DIVISOR) < last.heap_bytes)
        record_change(client, GCA_RELEASE, client->releasing, last.heap_bytes, now->heap_bytes,
                      now_ns);
}

static struct gca_conditions conditions_of(const struct gca_client *client)
{
    const struct gca_heap_view *heap = &client->scheduler.view;
    const struct gca_measurement *measurement = &client->measurement;

    return (struct gca_conditions){
        .share_bytes = heap->grant.share_bytes,
        .swap_bytes = heap->grant.swap_bytes,
        .loan_bytes = heap->surplus.loan_bytes,
        .cap_bytes = heap->cap_bytes,
        .limit_bytes = measurement->limit_bytes,
        .available_bytes = measurement->available_bytes,
        .neighbour_bytes = measurement->neighbour_bytes,
        .outside_bytes = measurement->outside_bytes,
        .tight = heap->grant.tight,
    };
}

/* The order that gcadvisorctl or the service manager has given since the last report. */
static struct gca_order take_given_order(struct gca_scheduler *scheduler)
{
    struct gca_order order = {scheduler->ordered_release ? GCA_RELEASE : GCA_COLLECT,
                              scheduler->ordered_collection};

    scheduler->ordered_collection = scheduler->ordered_release = GCA_REASON_NONE;
    return order;
}

void gca_sizing_report(struct gca_client *client, const struct gca_figures *figures,
                       uint64_t now_ns, struct gca_target *target)
{
    struct gca_sizer *sizer = &client->sizer;

    if (!client->by_target)
        begin(client, now_ns);
    observe(client, figures, now_ns);
    gca_client_update(client,
                      &(struct gca_sizes){.used_bytes = sizer->figures.used_bytes,
                                          .occupied_bytes = sizer->figures.used_bytes,
                                          .heap_bytes = sizer->figures.heap_bytes,
                                          .capacity_bytes = sizer->figures.heap_bytes},
                      now_ns);

    struct gca_conditions conditions = conditions_of(client), held = conditions;
    uint64_t old_bytes = sizer->target_bytes;

    /* A summary lowers only the target, since a runtime may refuse to grow beyond its share. */
    held.share_bytes = min_u64(held.share_bytes,
                               gca_summary_link_held(&client->summary, sizer->figures.live_bytes));
    bool changed = gca_sizer_resize(sizer, &held);
    struct gca_order order =
        gca_sizer_order(sizer, &conditions, take_given_order(&client->scheduler), now_ns);

    if (changed)
        record_change(client, GCA_ACTION_RESIZE, sizer->reason, old_bytes, sizer->target_bytes,
                      now_ns);
    if (order.action == GCA_RELEASE)
        client->releasing = order.reason;
    gca_client_publish(client, now_ns);

    *target = (struct gca_target){
        .target_bytes = sizer->target_bytes,
        .share_bytes = conditions.share_bytes,
        .limit_bytes = conditions.limit_bytes,
        .reason = gca_reason_words(order.reason ? order.reason : sizer->reason),
        .action = order.action,
        .flags = changed ? GCA_CHANGED : 0,
    };
    /* Huge pages make the whole target resident, and round each area in use up to their size. */
    if (sat_sub(held.share_bytes, sizer->target_bytes) >= ROOMY_FROM &&
        gca_client_pool(client) / SURPLUS_OUTSIDE_DIVISOR >= SURPLUS_HUGE_ROUNDING)
        target->flags |= GCA_ROOMY;
}
