/* From the heap as it is, through estimates, to the partitions that a collection takes. */
#include "collectors/copying/connectivity/state.h"
#include "heap/budget.h"
#include "heap/roots.h"

/* After so many collections with no allocation between, the estimates are given up on. */
#define ATTEMPTS_MAX 2

#define UNIT (8 * KIB)

/* A partition has more descendants than any of its own. */
static void list_partitions(struct connectivity *gc)
{
    const struct gca_node_set *reach = gc->graph.reach;
    struct gca_node_set members[GCA_NODES] = {0}, filled = {0};
    unsigned count = 0;

    for (unsigned node = 0; node < gc->graph.count; node++) {
        unsigned partition = gca_partition_of(&gc->graph, node);

        gca_set_add(&members[partition], node);
        if (space_of(gc, node)->frames)
            gca_set_add(&filled, partition);
    }
    FOR_EACH_IN(node, filled) {
        unsigned at = count++;

        for (; at && gca_set_size(&reach[gc->partitions[at - 1].node]) < gca_set_size(&reach[node]);
             at--)
            gc->partitions[at] = gc->partitions[at - 1];
        gc->partitions[at] = (struct partition){node, members[node]};
    }
    gc->choosing.count = count;
    for (unsigned i = 0; i < count; i++) {
        gc->choosing.candidates[i] = (struct gca_candidate){0};
        for (unsigned j = 0; j <= i; j++)
            if (gca_set_has(&reach[gc->partitions[j].node], gc->partitions[i].node))
                gca_set_add(&gc->choosing.candidates[i].ancestors, j);
    }
}

struct gca_history *gca_history_of(struct connectivity *gc, const struct partition *partition)
{
    struct gca_history *history = &gc->nodes[partition->node].history;

    FOR_EACH_IN(node, partition->members) {
        struct gca_history *other = &gc->nodes[node].history;

        if (other != history) {
            gca_history_add(history, other->bytes, other->mean_birth);
            other->bytes = 0;
        }
    }
    return history;
}

static void note_roots(void *context, enum gca_root_kind kind, gca_slot *slots, size_t count)
{
    struct connectivity *gc = context;

    for (size_t i = 0; i < count; i++)
        if (gca_arena_holds(&gc->heap->arena, slots[i]) &&
            gca_node_of(*gca_header(slots[i])) < gc->graph.count)
            gca_set_join(kind == GCA_ROOT_HANDLE ? &gc->from_stack : &gc->from_globals,
                         &gc->graph.reach[gca_node_of(*gca_header(slots[i]))]);
}

static uint64_t estimate_live_bytes(struct connectivity *gc, const struct partition *partition,
                                    uint64_t held_bytes)
{
    struct gca_rooting rooting = {gca_set_has(&gc->from_globals, partition->node),
                                  gca_set_has(&gc->from_stack, partition->node)};
    const struct gca_history *history = gca_history_of(gc, partition);
    uint64_t bytes = 0;

    if (gca_set_has(&gc->fresh, partition->node))
        return held_bytes;
    if (!gc->oracle)
        return scaled(held_bytes, gca_survival_rate(gc->config.estimator, history, rooting,
                                                    (double)gc->now_bytes));
    for (uint32_t type = 0; type < gc->heap->types.count; type++)
        if (gca_set_has(&partition->members,
                        gca_node_of(gc->heap->types.layouts[type].type.header)))
            bytes += gc->oracle[type];
    return least(bytes, held_bytes);
}

static void estimate(struct connectivity *gc)
{
    const struct gca_budget *budget = &gc->heap->budget;
    uint64_t wanted = gca_budget_footprint(gc->heap) + budget->request_bytes +
                      gc->collector.enough_bytes(&gc->collector);

    gc->from_globals = gc->from_stack = (struct gca_node_set){0};
    gca_visit_roots(gc->heap, note_roots, gc);
    for (unsigned i = 0; i < gc->choosing.count; i++) {
        uint64_t held_bytes = 0;

        FOR_EACH_IN(node, gc->partitions[i].members)
            held_bytes += space_of(gc, node)->frames * GCA_FRAME;
        uint64_t live_bytes = estimate_live_bytes(gc, &gc->partitions[i], held_bytes);
        gc->choosing.candidates[i].live = live_bytes / UNIT + 1;
        gc->choosing.candidates[i].dead = (held_bytes - live_bytes) / UNIT;
    }
    /* A dead frame frees as much again of the reserve. */
    gc->choosing.min_dead =
        most(minus(wanted, budget->size_bytes) / 2, gc->config.min_dead_bytes) / UNIT;
    gc->choosing.max_live =
        gc->config.max_live_bytes ? gc->config.max_live_bytes / UNIT : UINT32_MAX;
}

struct gca_node_set gca_choose_partitions(struct connectivity *gc, enum gca_depth depth)
{
    struct gca_node_set chosen = {0};

    list_partitions(gc);
    if (depth == GCA_FULL || gc->attempts >= ATTEMPTS_MAX) {
        for (unsigned i = 0; i < gc->choosing.count; i++)
            gca_set_add(&chosen, i);
        return chosen;
    }
    estimate(gc);
    if (gc->config.flow && !gc->config.max_live_bytes)
        gca_choose_by_flow(&gc->choosing, &chosen);
    gca_choose_greedily(&gc->choosing, &chosen);
    return chosen;
}
