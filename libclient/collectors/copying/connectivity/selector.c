/* Lists the partitions, estimates their live and dead sizes, and calls the chooser. */
#include "collectors/copying/connectivity/selector.h"

#include "heap/budget.h"
#include "heap/roots.h"

/* After this many collections with no allocation between, distrust the estimates: collect all. */
#define ATTEMPTS_MAX 2

/* The chooser's unit. In it, the largest arena is under 2^30, so products of sizes fit 64 bits. */
#define UNIT (8 * KIB)

/* Sorts by falling number of descendants. An ancestor has more, so the order is topological. */
static void list_partitions(struct gca_selector *selector, const uint32_t *frames)
{
    const struct gca_node_set *reach = selector->graph->reach;
    struct gca_node_set members[GCA_NODES] = {0}, occupied = {0};
    unsigned count = 0;

    for (unsigned node = 0; node < selector->graph->count; node++) {
        unsigned partition = gca_partition_of(selector->graph, node);

        gca_set_add(&members[partition], node);
        if (frames[node])
            gca_set_add(&occupied, partition);
    }
    FOR_EACH_IN(node, occupied) {
        unsigned at = count++;

        for (; at &&
               gca_set_size(&reach[selector->partitions[at - 1].node]) < gca_set_size(&reach[node]);
             at--)
            selector->partitions[at] = selector->partitions[at - 1];
        selector->partitions[at] = (struct gca_partition){node, members[node]};
    }
    selector->input.count = count;
    for (unsigned i = 0; i < count; i++) {
        selector->input.candidates[i] = (struct gca_candidate){0};
        for (unsigned j = 0; j <= i; j++)
            if (gca_set_has(&reach[selector->partitions[j].node], selector->partitions[i].node))
                gca_set_add(&selector->input.candidates[i].ancestors, j);
    }
}

/* Partitions merge over time, so this first moves the members' histories to the lowest node. */
static struct gca_history *history_of(struct gca_selector *selector,
                                      const struct gca_partition *partition)
{
    struct gca_history *history = &selector->histories[partition->node];

    FOR_EACH_IN(node, partition->members) {
        struct gca_history *other = &selector->histories[node];

        if (other != history) {
            gca_history_add(history, other->bytes, other->mean_birth);
            other->bytes = 0;
        }
    }
    return history;
}

static void note_roots(void *data, enum gca_root_kind kind, gca_slot *slots, size_t count)
{
    struct gca_selector *selector = data;

    for (size_t i = 0; i < count; i++)
        if (gca_arena_holds(&selector->heap->arena, slots[i]) &&
            gca_node_of(*gca_header(slots[i])) < selector->graph->count)
            gca_set_join(kind == GCA_ROOT_HANDLE ? &selector->from_stack : &selector->from_globals,
                         &selector->graph->reach[gca_node_of(*gca_header(slots[i]))]);
}

static uint64_t estimate_live_bytes(struct gca_selector *selector,
                                    const struct gca_partition *partition, uint64_t held_bytes)
{
    struct gca_root_reach roots = {gca_set_has(&selector->from_globals, partition->node),
                                   gca_set_has(&selector->from_stack, partition->node)};
    const struct gca_history *history = history_of(selector, partition);
    uint64_t bytes = 0;

    if (gca_set_has(&selector->just_collected, partition->node))
        return held_bytes;
    if (!selector->oracle)
        return sat_scale(min_u64((uint64_t)history->bytes, held_bytes),
                         gca_survival_rate(selector->config.estimator, history, roots,
                                           (double)selector->now_bytes));
    for (uint32_t type = 0; type < selector->heap->types.count; type++)
        if (gca_set_has(&partition->members,
                        gca_node_of(selector->heap->types.layouts[type].type.header)))
            bytes += selector->oracle[type];
    return min_u64(bytes, held_bytes);
}

static void estimate(struct gca_selector *selector, const uint32_t *frames)
{
    const struct gca_budget *budget = &selector->heap->budget;
    uint64_t wanted = gca_budget_footprint(selector->heap) + budget->request_bytes +
                      selector->heap->collector->min_free_bytes(selector->heap->collector);

    selector->from_globals = selector->from_stack = (struct gca_node_set){0};
    gca_visit_roots(selector->heap, note_roots, selector);
    for (unsigned i = 0; i < selector->input.count; i++) {
        uint64_t held_bytes = 0;

        FOR_EACH_IN(node, selector->partitions[i].members)
            held_bytes += frames[node] * GCA_FRAME;
        uint64_t live_bytes = estimate_live_bytes(selector, &selector->partitions[i], held_bytes);
        selector->input.candidates[i].live = live_bytes / UNIT + 1;
        selector->input.candidates[i].dead = (held_bytes - live_bytes) / UNIT;
    }
    selector->input.min_dead =
        max_u64(sat_sub(wanted, budget->size_bytes), selector->config.min_dead_bytes) / UNIT;
    selector->input.max_live =
        selector->config.max_live_bytes ? selector->config.max_live_bytes / UNIT : UINT32_MAX;
}

struct gca_node_set gca_selector_choose(struct gca_selector *selector, const uint32_t *frames,
                                        enum gca_depth depth)
{
    struct gca_node_set chosen = {0};
    unsigned attempts = selector->attempts++;

    list_partitions(selector, frames);
    if (depth == GCA_FULL || attempts >= ATTEMPTS_MAX) {
        for (unsigned i = 0; i < selector->input.count; i++)
            gca_set_add(&chosen, i);
        return chosen;
    }
    estimate(selector, frames);
    if (selector->config.flow && !selector->config.max_live_bytes)
        gca_choose_by_flow(&selector->input, &chosen);
    gca_choose_greedily(&selector->input, &chosen);
    return chosen;
}

void gca_selector_note_allocation(struct gca_selector *selector, unsigned node, uint64_t bytes)
{
    gca_history_add(&selector->histories[node], (double)bytes, (double)selector->now_bytes);
    selector->now_bytes += bytes;
    selector->attempts = 0;
    selector->just_collected = (struct gca_node_set){0};
}

void gca_selector_note_collection(struct gca_selector *selector,
                                  const struct gca_partition *partition, uint64_t survived_bytes)
{
    /* Nothing dies between two collections in a row, so the second measures no decay. */
    if (!gca_set_has(&selector->just_collected, partition->node))
        gca_history_collected(history_of(selector, partition), (double)survived_bytes,
                              (double)selector->now_bytes);
    gca_set_join(&selector->just_collected, &partition->members);
}
