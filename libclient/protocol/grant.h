/* The layout of a grant: a heap's share of memory, and the thresholds at which it may collect. */
#pragma once

#include "protocol/policy_name.h"

#define GCA_THRESHOLDS_MAX 12

/* Heap sizes in strictly ascending order. The layout is part of the protocol. */
struct gca_thresholds {
    uint64_t count;
    uint64_t bytes[GCA_THRESHOLDS_MAX];
};

/* What a heap is allowed. The layout is part of the protocol. */
struct gca_grant {
    struct gca_policy policy;
    uint64_t share_bytes; /* the memory that the heap may hold; the thresholds are parts of it */
    uint64_t swap_bytes;  /* what the heap could still page out beyond its share */
    uint64_t tight;       /* not 0: memory is wanted elsewhere */
    struct gca_thresholds thresholds;
};

/* The smallest share. It is large enough that the thresholds of any share are distinct. */
#define GCA_SHARE_MIN (256 * KIB)

/* For thresholds that another process wrote: whether they are positive and ascend strictly. */
bool gca_thresholds_is_valid(const struct gca_thresholds *thresholds);

/* Invariants of values that this process has computed or has already validated. */
void gca_thresholds_check(const struct gca_thresholds *thresholds);
void gca_grant_check(const struct gca_grant *grant);
