/* Decides which partitions a collection takes: runs the estimator on each, and then the chooser. */
#pragma once

#include "collectors/copying/connectivity/chooser.h"
#include "collectors/copying/connectivity/config.h"
#include "heap/heap.h"

struct gca_partition {
    unsigned node; /* the lowest of its members */
    struct gca_node_set members;
};

struct gca_selector {
    struct gca_heap *heap;
    const struct gca_type_graph *graph;
    struct gca_connectivity_config config;
    const uint64_t *oracle; /* the live bytes of each type; or NULL, to estimate them */

    struct gca_history histories[GCA_NODES];
    uint64_t now_bytes;                 /* the estimator's clock: all bytes allocated so far */
    unsigned attempts;                  /* collections since the last allocation */
    struct gca_node_set just_collected; /* the nodes that those collections took */

    /* The partitions that had objects at the last choice, ancestors first, and their estimates. */
    struct gca_partition partitions[GCA_NODES];
    struct gca_chooser_input input;
    struct gca_node_set from_globals, from_stack; /* the nodes that each kind of root may reach */
};

void gca_selector_note_allocation(struct gca_selector *selector, unsigned node, uint64_t bytes);

/* Given each node's number of frames, returns the chosen indices into selector->partitions. */
struct gca_node_set gca_selector_choose(struct gca_selector *selector, const uint32_t *frames,
                                        enum gca_depth depth);

void gca_selector_note_collection(struct gca_selector *selector,
                                  const struct gca_partition *partition, uint64_t survived_bytes);
