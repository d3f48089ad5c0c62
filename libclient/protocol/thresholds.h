/* The threshold ladder of Brecht et al.: rungs that get closer as memory runs out. */
#pragma once

#include "protocol/policy_name.h"

#define GCA_THRESHOLDS_MAX 12

/* Rungs ascend strictly. The layout is part of the protocol. */
struct gca_thresholds {
    uint64_t count;
    uint64_t bytes[GCA_THRESHOLDS_MAX];
};

/* What a heap is allowed. The layout is part of the protocol. */
struct gca_grant {
    struct gca_policy policy;
    uint64_t share_bytes; /* the memory that the ladder stands on */
    uint64_t swap_bytes;  /* what the heap could still page out beyond its share */
    uint64_t tight;       /* not 0: memory is wanted elsewhere */
    struct gca_thresholds thresholds;
};

/* No share is smaller, so that every ladder has distinct rungs. */
#define GCA_SHARE_MIN (256 * KIB)

/* Sets the grant's share, and the ladder that its policy stands on that share. */
void gca_grant_set_share(struct gca_grant *grant, uint64_t share_bytes);

bool gca_thresholds_is_valid(const struct gca_thresholds *thresholds);

/* The paper's S_i: what a collection at this rung must reclaim for the next one to be made. */
uint64_t gca_thresholds_sufficient(const struct gca_thresholds *thresholds, size_t threshold);

/* The index of the lowest rung at or above `bytes`, or the count if there is none. */
size_t gca_thresholds_find(const struct gca_thresholds *thresholds, uint64_t bytes);

/* `base` with `bytes` in place of the rungs below that; above its top, the top and `bytes`. */
void gca_thresholds_start_at(struct gca_thresholds *thresholds, const struct gca_thresholds *base,
                             uint64_t bytes);
