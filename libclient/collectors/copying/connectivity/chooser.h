/* Picks a set of partitions that is closed under predecessors. A pure function of the estimates. */
#pragma once

#include "collectors/copying/connectivity/partitions.h"

/* Sizes are in any one unit. Each `live` is at least 1, and all together come to under 2^30. */
struct gca_choosing {
    unsigned count;
    struct gca_candidate {
        struct gca_node_set ancestors; /* with itself */
        uint64_t dead, live;
    } candidates[GCA_NODES];
    uint64_t min_dead, max_live;
};

/*
 * Adds to a closed set while that has too little dead, or gains in quality: the ratio of dead to
 * live. It keeps below `max_live`, unless no set does.
 */
void gca_choose_greedily(const struct gca_choosing *choosing, struct gca_node_set *chosen);

/* A closed set of the highest quality, whatever the bounds. False if there is no memory for it. */
bool gca_choose_by_flow(const struct gca_choosing *choosing, struct gca_node_set *chosen);
