/* The wait before a quiet heap is collected, and its back-off. */
#include "advice/quiet.h"

#include "advice/tuning.h"

void gca_quiet_note_share(struct gca_quiet *quiet, uint64_t share_bytes, uint64_t occupied_bytes)
{
    if (!quiet->rested)
        quiet->hurry_bytes =
            most(quiet->hurry_bytes, occupied_bytes + minus(share_bytes, occupied_bytes) / 2);
}

void gca_quiet_note_use(struct gca_quiet *quiet, uint64_t used_bytes, uint64_t headroom_bytes,
                        uint64_t now_ns)
{
    if (used_bytes < plus(quiet->busy_bytes, headroom_bytes / QUIET_PROGRESS_DIVISOR))
        return;
    quiet->busy_bytes = used_bytes;
    quiet->busy_ns = now_ns;
}

void gca_quiet_collected(struct gca_quiet *quiet, enum gca_reason reason, uint64_t live_bytes,
                         uint64_t reclaimed_bytes, uint64_t now_ns)
{
    quiet->busy_ns = now_ns;
    quiet->busy_bytes = live_bytes;
    quiet->hurry_bytes = 0;
    quiet->rested = reason == GCA_REASON_QUIET;
    if (quiet->rested && reclaimed_bytes < live_bytes / LOW_YIELD_DIVISOR + LOW_YIELD_FIXED)
        quiet->low_yields += quiet->low_yields < QUIET_DOUBLINGS_MAX;
    else if (reason != GCA_REASON_RUNTIME)
        quiet->low_yields = 0;
}

uint64_t gca_quiet_due_ns(const struct gca_quiet *quiet, const struct gca_grant *grant,
                          const struct gca_sizes *sizes, uint64_t pause_ns)
{
    /* The share stops falling at the data that was last seen alive. A heap that waited until then
     * would be killed in mid-collection, so it waits only one pause once it is halfway there. */
    unsigned tight_pauses = grant->share_bytes < quiet->hurry_bytes ? 1 : QUIET_TIGHT_PAUSES;
    uint64_t wait_ns = grant->tight ? most(QUIET_TIGHT_NS, scaled(pause_ns, tight_pauses))
                                    : most(QUIET_NS, scaled(pause_ns, QUIET_PAUSES));

    if (sizes->heap_bytes < QUIET_HEAP_MIN)
        return UNLIMITED;
    return plus(quiet->busy_ns, scaled(wait_ns, 1 << quiet->low_yields));
}
