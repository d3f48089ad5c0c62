/*
 * Chooses partitions, and evacuates them one by one in topological order. Nothing outside the
 * choice can point into it. So a partition needs only the roots and the pointers that its
 * predecessors' survivors hold, and its frames are free before the next one is copied.
 */
#include "collectors/connectivity/connectivity.h"

#include "collectors/connectivity/chooser.h"
#include "collectors/connectivity/deferred.h"
#include "collectors/connectivity/estimator.h"
#include "heap/budget.h"
#include "heap/roots.h"

#include <stdlib.h>

#define ORDER_CHOSEN GCA_ORDER_LATER
#define ORDER_RESTING (GCA_ORDER_LATER + 1)

/* A collection should leave this part of the heap free. */
#define ENOUGH_DIVISOR 8
/* So many in a row that do not, and the estimates are given up on. */
#define ATTEMPTS_MAX 2

#define UNIT (8 * KIB)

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

static struct connectivity *connectivity_of(struct gca_collector *collector)
{
    return (struct connectivity *)(void *)collector;
}

static struct gca_space *space_of(struct connectivity *gc, unsigned node)
{
    return &gc->nodes[node].spaces[gc->nodes[node].side];
}

/* Lane 0 would not keep the rest of a buffer. */
static struct gca_space *place(struct gca_collector *collector, unsigned lane, uint32_t frames,
                               const char **reason)
{
    struct connectivity *gc = connectivity_of(collector);
    struct gca_space *space = space_of(gc, lane - 1);

    (void)reason;
    gca_history_add(&gc->nodes[lane - 1].history, (double)(frames * GCA_FRAME),
                    (double)gc->now_bytes);
    gc->now_bytes += frames * GCA_FRAME;
    gc->attempts = 0;
    gc->fresh = (struct gca_node_set){0};
    space->order = ORDER_RESTING;
    return space;
}

/* As in the paper, enough for all; although one partition at a time is all that is ever copied. */
static uint64_t reserve_bytes(const struct gca_collector *collector)
{
    const struct connectivity *gc = (const void *)collector;
    uint64_t frames = 0;

    for (unsigned node = 0; node < gc->graph.count; node++)
        frames += gc->nodes[node].spaces[gc->nodes[node].side].small_frames;
    return frames * GCA_FRAME;
}

static uint64_t enough_bytes(const struct gca_collector *collector)
{
    return ((const struct connectivity *)(const void *)collector)->heap->budget.size_bytes /
           ENOUGH_DIVISOR;
}

static void adopt_type(struct gca_collector *collector, struct gca_layout *layout)
{
    struct connectivity *gc = connectivity_of(collector);

    gca_graph_add_type(&gc->graph, &gc->heap->types);
    layout->lane = gca_partition_of(&gc->graph, gca_node_of(layout->type.header)) + 1;
}

/* Whether the value lives depends on the key, so the key cannot wait for a later turn. */
static void admit_ephemeron(struct gca_collector *collector, char *key, char *value)
{
    struct connectivity *gc = connectivity_of(collector);

    if (gca_arena_holds(&gc->heap->arena, key)) {
        gca_graph_add_edge(&gc->graph, 0, gca_node_of(*gca_header(key)));
        gca_graph_add_edge(&gc->graph, gca_node_of(*gca_header(key)), 0);
    }
    if (gca_arena_holds(&gc->heap->arena, value))
        gca_graph_add_edge(&gc->graph, 0, gca_node_of(*gca_header(value)));
}

static void attach(struct gca_mutator *mutator)
{
    gca_barrier_report(mutator, mutator->heap->debug.verify);
}

static void check_store(struct gca_mutator *mutator, char *object, gca_slot *slot, char *value)
{
    gca_verify_store(mutator->heap, object, slot, value);
    __atomic_store_n(slot, value, __ATOMIC_RELEASE);
}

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
    FOR_EACH_IN(node, filled)
    {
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

/* Gathers a partition's history in its first node. */
static struct gca_history *history_of(struct connectivity *gc, const struct partition *partition)
{
    struct gca_history *history = &gc->nodes[partition->node].history;

    FOR_EACH_IN(node, partition->members)
    {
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
    const struct gca_history *history = history_of(gc, partition);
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
    uint64_t wanted =
        gca_budget_footprint(gc->heap) + budget->request_bytes + enough_bytes(&gc->collector);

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

static struct gca_node_set choose(struct connectivity *gc, enum gca_depth depth)
{
    struct gca_node_set chosen = {0};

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

static struct gca_space *destination(struct gca_collector *collector, uint32_t frames)
{
    (void)frames;
    return connectivity_of(collector)->to;
}

static void defer(struct gca_collector *collector, gca_slot *slot, bool revived)
{
    struct connectivity *gc = connectivity_of(collector);

    gca_deferred_add(&gc->deferred[revived], &gc->heap->arena, slot);
}

static void trace_deferred(struct gca_collector *collector, struct gca_trace *trace)
{
    gca_deferred_trace(&connectivity_of(collector)->deferred[trace->reviving], trace);
}

static void evacuate(struct connectivity *gc, const struct partition *partition,
                     struct gca_harvest *total)
{
    struct node *first = &gc->nodes[partition->node];
    struct gca_space *condemned[GCA_NODES];
    size_t count = 0;

    FOR_EACH_IN(node, partition->members)
    condemned[count++] = space_of(gc, node);
    gc->to = &first->spaces[!first->side];
    gc->to->order = ORDER_RESTING;

    struct gca_harvest harvest = gca_evacuate(
        gc->heap, &(struct gca_evacuation){condemned, count, destination, .note_pointer = defer,
                                           .trace_more = trace_deferred});
    first->side = !first->side;
    gca_history_collected(history_of(gc, partition), (double)harvest.survived_bytes,
                          (double)gc->now_bytes);
    total->examined_bytes += harvest.examined_bytes;
    total->survived_bytes += harvest.survived_bytes;
    total->copied_bytes += harvest.copied_bytes;
}

static struct gca_harvest collect(struct gca_collector *collector, enum gca_depth depth)
{
    struct connectivity *gc = connectivity_of(collector);
    struct gca_heap *heap = gc->heap;

    list_partitions(gc);
    struct gca_node_set chosen = choose(gc, depth);
    struct gca_harvest harvest = {.full = gca_set_size(&chosen) == gc->choosing.count};

    gc->chosen_nodes = (struct gca_node_set){0};
    FOR_EACH_IN(i, chosen)
    gca_set_join(&gc->chosen_nodes, &gc->partitions[i].members);
    FOR_EACH_IN(node, gc->chosen_nodes)
    gca_space_set_order(&heap->arena, space_of(gc, node), ORDER_CHOSEN);
    FOR_EACH_IN(i, chosen)
    evacuate(gc, &gc->partitions[i], &harvest);

    gca_set_join(&gc->fresh, &gc->chosen_nodes);
    gc->attempts++;
    harvest.live_frames = heap->arena.used;
    harvest.ends_cycle =
        harvest.full || minus(heap->budget.size_bytes, gca_budget_footprint(heap)) >=
                            heap->budget.request_bytes + enough_bytes(collector);
    return harvest;
}

static void destroy(struct gca_collector *collector)
{
    struct connectivity *gc = connectivity_of(collector);

    for (unsigned node = 0; node < gc->graph.count; node++)
        gca_space_discard(gc->heap, space_of(gc, node));
    gca_deferred_close(&gc->deferred[0]);
    gca_deferred_close(&gc->deferred[1]);
    free(gc);
}

struct gca_collector *gca_connectivity_create(struct gca_heap *heap, const void *config)
{
    struct connectivity *gc = calloc(1, sizeof(*gc));

    if (!gc)
        return NULL;
    gc->collector = (struct gca_collector){place,
                                           reserve_bytes,
                                           enough_bytes,
                                           collect,
                                           destroy,
                                           .adopt_type = adopt_type,
                                           .attach = attach,
                                           .store = check_store,
                                           .admit_ephemeron = admit_ephemeron};
    gc->heap = heap;
    gc->config = *(const struct gca_connectivity_config *)config;
    if (!gca_deferred_open(&gc->deferred[0], &heap->arena) ||
        !gca_deferred_open(&gc->deferred[1], &heap->arena)) {
        destroy(&gc->collector);
        return NULL;
    }
    return &gc->collector;
}

void gca_connectivity_trust(struct gca_heap *heap, const uint64_t *live_bytes)
{
    connectivity_of(heap->collector)->oracle = live_bytes;
}

unsigned gca_connectivity_partition(const struct gca_heap *heap, const struct gca_type *type)
{
    return gca_partition_of(&connectivity_of(heap->collector)->graph, gca_node_of(type->header));
}

bool gca_connectivity_was_chosen(const struct gca_heap *heap, const struct gca_type *type)
{
    return gca_set_has(&connectivity_of(heap->collector)->chosen_nodes, gca_node_of(type->header));
}
