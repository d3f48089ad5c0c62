/* Chooses a set of partitions that is closed under predecessors. Pure: it sees only estimates. */
#pragma once

#include "collectors/copying/connectivity/partitions.h"

/* Sizes are in any one unit. Each `live` is at least 1, and the sum of all sizes is below 2^30. */
struct gca_chooser_input {
    unsigned count;
    struct gca_candidate {
        struct gca_node_set ancestors; /* indices into `candidates`, its own included */
        uint64_t dead, live;
    } candidates[GCA_NODES];
    uint64_t min_dead, max_live;
};

/*
 * Extends the closed set `chosen` while its dead size is below min_dead, or its quality, which is
 * dead / live, improves. Its live size stays within max_live, unless no non-empty set's does.
 */
void gca_choose_greedily(const struct gca_chooser_input *input, struct gca_node_set *chosen);

/* Finds a closed set of the highest quality, ignoring the bounds. False if out of memory. */
bool gca_choose_by_flow(const struct gca_chooser_input *input, struct gca_node_set *chosen);
