/* The client's side of the shared page. */
#include "advice/exchange.h"

#include "policy/tuning.h"

/* The daemon publishes at least once a second. One that is silent for this long is stopped or hung,
 * and its last advice may be far too tight. */
#define SILENCE_NS (4 * SECOND)

/* The minimum time between two notifications, since each may cost the daemon a pass. */
#define NOTIFY_GAP_NS (5 * MILLISECOND)

/* With this many decisions unread, the daemon is notified before the log overwrites any. */
#define UNREAD_DECISIONS_MAX (GCA_LOG_SLOTS / 2)

bool gca_exchange_read_advice(struct gca_exchange *exchange, uint64_t now_ns,
                              struct gca_orders *orders)
{
    const struct gca_page *page = gca_exchange_page(exchange);
    struct gca_published_advice fresh;

    if (!page)
        return false;
    uint64_t sequence = gca_slot_sequence(page->published);
    if (sequence == exchange->published_sequence ||
        !gca_slot_read(page->published, &fresh, sizeof(fresh)))
        return false;
    exchange->published_sequence = sequence;
    if (!gca_thresholds_is_valid(&fresh.grant.thresholds) ||
        fresh.grant.share_bytes < GCA_SHARE_MIN)
        return false;
    orders->collect = fresh.collect_orders != exchange->published.collect_orders;
    orders->release = fresh.release_orders != exchange->published.release_orders;
    exchange->published = fresh;
    exchange->heard_ns = now_ns;
    return true;
}

void gca_exchange_expire_advice(struct gca_exchange *exchange, uint64_t now_ns)
{
    if (sat_sub(now_ns, exchange->heard_ns) > SILENCE_NS)
        exchange->heard_ns = 0;
}

void gca_exchange_forget_advice(struct gca_exchange *exchange)
{
    exchange->published = (struct gca_published_advice){0};
    exchange->published_sequence = 0;
    exchange->heard_ns = 0;
}

void gca_exchange_write_statistics(struct gca_exchange *exchange,
                                   const struct gca_statistics *statistics)
{
    struct gca_page *page = gca_exchange_page(exchange);

    if (page)
        gca_slot_write(page->statistics, statistics, sizeof(*statistics));
}

void gca_exchange_write_decision(struct gca_exchange *exchange, const struct gca_decision *decision)
{
    struct gca_page *page = gca_exchange_page(exchange);

    if (page)
        gca_slot_write(page->log[decision->number % GCA_LOG_SLOTS], decision, sizeof(*decision));
}

void gca_exchange_write_log(struct gca_exchange *exchange, const struct gca_decision_log *log)
{
    struct gca_page *page = gca_exchange_page(exchange);

    for (size_t slot = 0; page && slot < GCA_LOG_SLOTS; slot++)
        gca_slot_write(page->log[slot], &log->recent[slot], sizeof(log->recent[slot]));
}

static bool is_notification_due(const struct gca_exchange *exchange,
                                const struct gca_heap_needs *now)
{
    const struct gca_heap_needs *before = &exchange->notified;
    uint64_t offered = exchange->published.grant.share_bytes;
    uint64_t floor_change = max_u64(now->floor_bytes, before->floor_bytes) -
                            min_u64(now->floor_bytes, before->floor_bytes);
    uint64_t heap_step = before->heap_bytes / NOTIFY_HEAP_DIVISOR;
    bool needs_changed = floor_change > sat_sub(offered, now->floor_bytes) / NOTIFY_LIVE_DIVISOR ||
                         now->heap_bytes > before->heap_bytes + heap_step;
    bool shrank = now->heap_bytes < before->heap_bytes - heap_step;

    return (needs_changed && offered < now->wanted_bytes) || (shrank && now->tight) ||
           now->cgroup_moves != before->cgroup_moves ||
           sat_sub(now->decisions, exchange->published.decisions_read) >= UNREAD_DECISIONS_MAX;
}

void gca_exchange_notify_if_due(struct gca_exchange *exchange, const struct gca_heap_needs *needs,
                                uint64_t now_ns)
{
    if (!gca_exchange_is_joined(exchange) || !is_notification_due(exchange, needs) ||
        now_ns < exchange->notified_ns + NOTIFY_GAP_NS)
        return;
    gca_link_notify(&exchange->link);
    exchange->notified_ns = now_ns;
    exchange->notified = *needs;
}
