/* Decides when a heap that has slowed down or stopped is collected, to give memory back. */
#pragma once

#include "policy/sizes.h"
#include "protocol/decision.h"
#include "protocol/grant.h"

struct gca_idle {
    uint64_t active_ns;    /* when the heap was last collected, or allocated a notable amount */
    uint64_t active_bytes; /* its used bytes at that time */
    uint64_t urgent_share_bytes; /* a share below this has lost half of its spare memory */
    unsigned low_yields;         /* idle collections in a row that freed little */
    bool last_was_idle;          /* the last collection was an idle collection */
};

/* Call before the heap's grant changes from `old` to `grant`. `occupied_bytes` is, here and below,
 * what the heap occupied after its last collection. */
void gca_idle_note_grant(struct gca_idle *idle, const struct gca_grant *old,
                         const struct gca_grant *grant, uint64_t occupied_bytes);
void gca_idle_note_share(struct gca_idle *idle, uint64_t share_bytes, uint64_t occupied_bytes);
void gca_idle_note_use(struct gca_idle *idle, uint64_t used_bytes, uint64_t headroom_bytes,
                       uint64_t now_ns);
void gca_idle_collected(struct gca_idle *idle, enum gca_reason reason, uint64_t live_bytes,
                        uint64_t reclaimed_bytes, uint64_t now_ns);

/* When the heap will count as idle; UNLIMITED for never. `pause_ns` is its last collection's. */
uint64_t gca_idle_due_ns(const struct gca_idle *idle, const struct gca_grant *grant,
                         const struct gca_sizes *sizes, uint64_t pause_ns);
