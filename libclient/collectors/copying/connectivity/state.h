/* What the connectivity collector's files share. */
#pragma once

#include "collectors/copying/connectivity/chooser.h"
#include "collectors/copying/connectivity/deferred.h"
#include "collectors/copying/connectivity/estimator.h"

struct node {
    struct gca_space spaces[2]; /* the one that holds its objects, and the one to copy into */
    bool side;
    struct gca_history history;
};

struct connectivity {
    struct gca_collector collector; /* first, so that one address serves for both */
    struct gca_heap *heap;
    struct gca_connectivity_config config;
    const uint64_t *oracle;
    struct gca_type_graph graph;
    struct node nodes[GCA_NODES];
    struct gca_node_set with_lanes; /* the nodes that some type is allocated in */
    uint64_t now_bytes;
    unsigned attempts;         /* collections since the last allocation */
    struct gca_node_set fresh; /* the nodes that those took */

    /* During a collection. Candidates are the partitions that hold anything, ancestors first. */
    struct gca_choosing choosing;
    struct partition {
        unsigned node;
        struct gca_node_set members;
    } partitions[GCA_NODES];
    struct gca_node_set from_globals, from_stack, chosen_nodes;
    struct gca_deferred deferred[2]; /* ordinary, and revived */
    struct gca_space *to;
};

static inline struct gca_space *space_of(struct connectivity *gc, unsigned node)
{
    return &gc->nodes[node].spaces[gc->nodes[node].side];
}

/* choice.c. Lists the partitions that hold anything, and returns the places of the chosen ones. */
struct gca_node_set gca_choose_partitions(struct connectivity *gc, enum gca_depth depth);
/* Gathers a partition's history in its first node. */
struct gca_history *gca_history_of(struct connectivity *gc, const struct partition *partition);
