/* When a heap that has slowed down, or stopped, is collected to give memory back. Pure. */
#pragma once

#include "policy/sizes.h"
#include "protocol/decision.h"
#include "protocol/thresholds.h"

struct gca_idle {
    uint64_t busy_ns; /* when allocation last got notably further */
    uint64_t busy_bytes;
    uint64_t hurry_bytes; /* a share below this has lost half its spare memory to others */
    unsigned low_yields;  /* quiet collections in a row that freed little */
    bool rested;          /* the last collection was a quiet one */
};

void gca_idle_note_share(struct gca_idle *idle, uint64_t share_bytes, uint64_t occupied_bytes);
void gca_idle_note_use(struct gca_idle *idle, uint64_t used_bytes, uint64_t headroom_bytes,
                       uint64_t now_ns);
void gca_idle_collected(struct gca_idle *idle, enum gca_reason reason, uint64_t live_bytes,
                        uint64_t reclaimed_bytes, uint64_t now_ns);

/* When the heap counts as quiet; UNLIMITED for never. `pause_ns` is its last collection's. */
uint64_t gca_idle_due_ns(const struct gca_idle *idle, const struct gca_grant *grant,
                         const struct gca_sizes *sizes, uint64_t pause_ns);
