/*
 * Chooses partitions, and evacuates them one by one in topological order. Nothing outside the
 * choice can point into it. So a partition needs only the roots and the pointers that its
 * predecessors' survivors hold, and its frames are free before the next one is copied.
 */
#include "collectors/copying/connectivity/state.h"
#include "heap/budget.h"

#include <stdlib.h>

#define ORDER_CHOSEN GCA_ORDER_LATER
#define ORDER_RESTING (GCA_ORDER_LATER + 1)

/* A collection should leave this part of the heap free. */
#define ENOUGH_DIVISOR 8

static struct connectivity *connectivity_of(struct gca_collector *collector)
{
    return (struct connectivity *)(void *)collector;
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
    unsigned node = gca_node_of(layout->type.header);

    gca_graph_add_type(&gc->graph, &gc->heap->types);
    /* The ephemeron's node always has a lane, and is not counted. */
    if (node > 1 && gca_partition_of(&gc->graph, node) == node &&
        gca_set_size(&gc->with_lanes) > gca_lanes_afforded(gc->heap))
        gca_graph_merge(&gc->graph, node, node - 1);
    gca_set_add(&gc->with_lanes, gca_partition_of(&gc->graph, node));
    layout->lane = gca_partition_of(&gc->graph, node) + 1;
}

/* Whether the value lives depends on the key, so the key cannot wait for a later turn. */
static void admit_ephemeron(struct gca_collector *collector, char *key, char *value)
{
    struct connectivity *gc = connectivity_of(collector);

    if (gca_arena_holds(&gc->heap->arena, key))
        gca_graph_merge(&gc->graph, 0, gca_node_of(*gca_header(key)));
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

static void trace_deferred(struct gca_collector *collector, struct gca_evacuator *trace)
{
    gca_deferred_trace(&connectivity_of(collector)->deferred[trace->reviving], trace);
}

static void evacuate(struct connectivity *gc, const struct partition *partition,
                     struct gca_collection_stats *total)
{
    struct node *first = &gc->nodes[partition->node];
    struct gca_space *condemned[GCA_NODES];
    size_t count = 0;

    FOR_EACH_IN(node, partition->members)
        condemned[count++] = space_of(gc, node);
    gc->to = &first->spaces[!first->side];
    gc->to->order = ORDER_RESTING;

    struct gca_collection_stats stats = gca_evacuate(
        gc->heap, &(struct gca_evacuation){condemned, count, destination, .note_pointer = defer,
                                           .trace_more = trace_deferred});
    first->side = !first->side;
    gca_history_collected(gca_history_of(gc, partition), (double)stats.survived_bytes,
                          (double)gc->now_bytes);
    total->examined_bytes += stats.examined_bytes;
    total->survived_bytes += stats.survived_bytes;
    total->copied_bytes += stats.copied_bytes;
}

static struct gca_collection_stats collect(struct gca_collector *collector, enum gca_depth depth)
{
    struct connectivity *gc = connectivity_of(collector);
    struct gca_heap *heap = gc->heap;

    struct gca_node_set chosen = gca_choose_partitions(gc, depth);
    struct gca_collection_stats stats = {.full = gca_set_size(&chosen) == gc->choosing.count};

    gc->chosen_nodes = (struct gca_node_set){0};
    FOR_EACH_IN(i, chosen)
        gca_set_join(&gc->chosen_nodes, &gc->partitions[i].members);
    FOR_EACH_IN(node, gc->chosen_nodes)
        gca_space_set_order(&heap->arena, space_of(gc, node), ORDER_CHOSEN);
    FOR_EACH_IN(i, chosen)
        evacuate(gc, &gc->partitions[i], &stats);

    gca_set_join(&gc->fresh, &gc->chosen_nodes);
    gc->attempts++;
    stats.live_frames = heap->arena.used;
    stats.ends_cycle = stats.full || minus(heap->budget.size_bytes, gca_budget_footprint(heap)) >=
                                         heap->budget.request_bytes + enough_bytes(collector);
    return stats;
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
