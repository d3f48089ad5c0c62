/*
 * Harris's partitioning (section 3.1). Types are nodes, with an edge wherever a field may point,
 * and a partition is a strongly connected component. Edges are only added, so partitions never
 * split.
 */
#pragma once

#include "heap/bits.h"
#include "heap/type_table.h"

/* Each node may need an allocation context other than 0. All later types share the last node. */
#define GCA_NODES 255U

struct gca_node_set {
    uint64_t bits[(GCA_NODES + 63) / 64];
};

/* The transitive closure of the graph. All zeros is a graph with no types. */
struct gca_type_graph {
    struct gca_node_set reach[GCA_NODES]; /* each node's descendants, and itself */
    uint8_t partition[GCA_NODES];         /* the lowest node of each node's component */
    unsigned count;
};

#define FOR_EACH_IN(member, set)                                                                   \
    for (unsigned(member) = 0;                                                                     \
         ((member) = find_bit((set).bits, true, member, GCA_NODES)) < GCA_NODES; (member)++)

static inline unsigned gca_node_of(uint64_t header)
{
    return (unsigned)min_u64(gca_type_number(header), GCA_NODES - 1);
}

static inline bool gca_set_has(const struct gca_node_set *set, unsigned member)
{
    return bit_of(set->bits, member);
}

static inline void gca_set_add(struct gca_node_set *set, unsigned member)
{
    set->bits[member / 64] |= bit_for(member);
}

static inline void gca_set_join(struct gca_node_set *set, const struct gca_node_set *other)
{
    for (size_t i = 0; i < COUNT_OF(set->bits); i++)
        set->bits[i] |= other->bits[i];
}

static inline unsigned gca_set_size(const struct gca_node_set *set)
{
    unsigned size = 0;

    for (size_t i = 0; i < COUNT_OF(set->bits); i++)
        size += count_bits(set->bits[i]);
    return size;
}

/* Adds the newest type, with its edges to and from all types so far. */
void gca_graph_add_type(struct gca_type_graph *graph, const struct gca_types *types);
void gca_graph_add_edge(struct gca_type_graph *graph, unsigned from, unsigned to);
/* Puts two nodes in one partition, which is always safe. */
void gca_graph_merge(struct gca_type_graph *graph, unsigned one, unsigned other);

/* A node's partition, which is identified by its lowest node. */
static inline unsigned gca_partition_of(const struct gca_type_graph *graph, unsigned node)
{
    return graph->partition[node];
}

/* Checks that `reach` is reflexive and transitive, and that `partition` follows from it. */
void gca_graph_check(const struct gca_type_graph *graph);
