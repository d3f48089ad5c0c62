/* Computes and searches the thresholds of Brecht et al., which get closer as memory runs out. */
#pragma once

#include "protocol/grant.h"

/* Sets the grant's share, and the thresholds that the grant's policy derives from that share. */
void gca_grant_set_share(struct gca_grant *grant, uint64_t share_bytes);

/* The paper's S_i = T_i - T_(i-1), with S_1 = S_2. A collection at a threshold must reclaim this
 * much for the heap to collect there again. `index` counts from 0. */
uint64_t gca_thresholds_sufficient(const struct gca_thresholds *thresholds, size_t index);

/* The index of the lowest threshold at or above `bytes`, or the count if there is none. */
size_t gca_thresholds_find(const struct gca_thresholds *thresholds, uint64_t bytes);

/* Sets `thresholds` to `bytes`, followed by the thresholds of `base` that are above it. If `bytes`
 * is above all of them, the result is the highest one, followed by `bytes`. */
void gca_thresholds_start_at(struct gca_thresholds *thresholds, const struct gca_thresholds *base,
                             uint64_t bytes);
