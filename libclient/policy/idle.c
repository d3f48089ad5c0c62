/* The wait before an idle heap is collected, and its back-off. */
#include "policy/idle.h"

#include "policy/tuning.h"

void gca_idle_note_grant(struct gca_idle *idle, const struct gca_grant *old,
                         const struct gca_grant *grant, uint64_t occupied_bytes)
{
    /* When memory is newly short, end the back-off: the heap's data may have died meanwhile. */
    if ((grant->tight && !old->tight) ||
        (grant->share_bytes < occupied_bytes && old->share_bytes >= occupied_bytes))
        idle->low_yields = 0;
}

void gca_idle_note_share(struct gca_idle *idle, uint64_t share_bytes, uint64_t occupied_bytes)
{
    if (!idle->last_was_idle)
        idle->urgent_share_bytes =
            max_u64(idle->urgent_share_bytes,
                    occupied_bytes + sat_sub(share_bytes, occupied_bytes) / IDLE_URGENT_DIVISOR);
}

void gca_idle_note_use(struct gca_idle *idle, uint64_t used_bytes, uint64_t headroom_bytes,
                       uint64_t now_ns)
{
    if (used_bytes < sat_add(idle->active_bytes, headroom_bytes / IDLE_PROGRESS_DIVISOR))
        return;
    idle->active_bytes = used_bytes;
    idle->active_ns = now_ns;
}

void gca_idle_collected(struct gca_idle *idle, enum gca_reason reason, uint64_t live_bytes,
                        uint64_t reclaimed_bytes, uint64_t now_ns)
{
    idle->active_ns = now_ns;
    idle->active_bytes = live_bytes;
    idle->urgent_share_bytes = 0;
    idle->last_was_idle = reason == GCA_REASON_IDLE;
    if (idle->last_was_idle && reclaimed_bytes < live_bytes / LOW_YIELD_DIVISOR + LOW_YIELD_FIXED)
        idle->low_yields += idle->low_yields < IDLE_DOUBLINGS_MAX;
    else if (reason != GCA_REASON_RUNTIME)
        idle->low_yields = 0;
}

uint64_t gca_idle_due_ns(const struct gca_idle *idle, const struct gca_grant *grant,
                         const struct gca_sizes *sizes, uint64_t pause_ns)
{
    unsigned tight_pauses =
        grant->share_bytes < idle->urgent_share_bytes ? IDLE_URGENT_PAUSES : IDLE_TIGHT_PAUSES;
    uint64_t wait_ns = grant->tight ? max_u64(IDLE_TIGHT_NS, sat_scale(pause_ns, tight_pauses))
                                    : max_u64(IDLE_NS, sat_scale(pause_ns, IDLE_PAUSES));

    if (sizes->heap_bytes < IDLE_HEAP_MIN)
        return UNLIMITED;
    return sat_add(idle->active_ns, sat_scale(wait_ns, 1 << idle->low_yields));
}
