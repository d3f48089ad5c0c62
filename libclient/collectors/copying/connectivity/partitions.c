/* Maintains the transitive closure of the type graph. */
#include "collectors/copying/connectivity/partitions.h"

#include "system/check.h"

static unsigned lowest_in_component(const struct gca_type_graph *graph, unsigned node)
{
    FOR_EACH_IN(other, graph->reach[node])
        if (gca_set_has(&graph->reach[other], node))
            return other;
    return node;
}

void gca_graph_add_edge(struct gca_type_graph *graph, unsigned from, unsigned to)
{
    if (gca_set_has(&graph->reach[from], to))
        return;
    for (unsigned node = 0; node < graph->count; node++)
        if (gca_set_has(&graph->reach[node], from))
            gca_set_join(&graph->reach[node], &graph->reach[to]);
    if (!gca_set_has(&graph->reach[to], from))
        return;
    unsigned lowest = lowest_in_component(graph, from);
    FOR_EACH_IN(node, graph->reach[from])
        if (gca_set_has(&graph->reach[node], from))
            graph->partition[node] = (uint8_t)lowest;
}

void gca_graph_merge(struct gca_type_graph *graph, unsigned one, unsigned other)
{
    gca_graph_add_edge(graph, one, other);
    gca_graph_add_edge(graph, other, one);
}

/*
 * A tracer may find any type. The ephemeron type declares no edges: they are added as ephemerons
 * get keys and values.
 */
static void add_declared(struct gca_type_graph *graph, const struct gca_layout *source,
                         const struct gca_layout *target)
{
    unsigned from = gca_node_of(source->type.header), to = gca_node_of(target->type.header);

    if (source->shape == GCA_SHAPE_EPHEMERON)
        return;
    if (source->tracer)
        gca_graph_add_edge(graph, from, to);
    for (size_t i = 0; i < source->field_count + source->element_field_count &&
                       !gca_set_has(&graph->reach[from], to);
         i++)
        if (gca_field_admits(&source->fields[i], target))
            gca_graph_add_edge(graph, from, to);
}

void gca_graph_add_type(struct gca_type_graph *graph, const struct gca_types *types)
{
    const struct gca_layout *added = &types->layouts[types->count - 1];
    unsigned node = gca_node_of(added->type.header);

    graph->count = node + 1;
    gca_set_add(&graph->reach[node], node);
    graph->partition[node] = (uint8_t)lowest_in_component(graph, node);
    for (uint32_t other = 0; other < min_u64(types->count - 1, GCA_NODES - 1); other++) {
        add_declared(graph, added, &types->layouts[other]);
        add_declared(graph, &types->layouts[other], added);
    }
}

void gca_graph_check(const struct gca_type_graph *graph)
{
    GCA_CHECK(graph->count <= GCA_NODES);
    for (unsigned node = 0; node < graph->count; node++) {
        const struct gca_node_set *reach = &graph->reach[node];
        struct gca_node_set closure = *reach;

        GCA_CHECK(gca_set_has(reach, node));
        GCA_CHECK(graph->partition[node] == lowest_in_component(graph, node));
        FOR_EACH_IN(descendant, *reach) {
            GCA_CHECK(descendant < graph->count);
            gca_set_join(&closure, &graph->reach[descendant]);
        }
        GCA_CHECK(gca_set_size(&closure) == gca_set_size(reach));
    }
}
