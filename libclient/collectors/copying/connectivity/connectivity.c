/*
 * Evacuates the chosen partitions one by one, in topological order. The choice is closed under
 * predecessors, so no other partition can point into it. A partition's roots are therefore the
 * program's roots and the slots of its predecessors' survivors, and its frames are freed before the
 * next partition is copied.
 *
 * A partition is often chosen only because it points into another, and old objects share partitions
 * with new garbage. So, as section 4.2 suggests, well-filled frames of old objects are marked in
 * place and relinked. The copy reserve is what the other frames of any one partition can hold.
 */
#include "collectors/copying/connectivity/connectivity.h"

#include "collectors/copying/connectivity/deferred.h"
#include "collectors/copying/connectivity/selector.h"
#include "collectors/copying/evacuate.h"
#include "heap/barrier.h"
#include "heap/budget.h"
#include "heap/buffers.h"
#include "heap/verify.h"
#include "system/check.h"

/* Chosen partitions have the lower order, so the evacuator reports every pointer into them. */
#define ORDER_CHOSEN GCA_ORDER_LATER
#define ORDER_NOT_CHOSEN (GCA_ORDER_LATER + 1)

/* A cycle ends once 1/8 of the heap is free, so that collections do not come back to back. */
#define MIN_FREE_DIVISOR 8

/* A frame stays if the last collection left it this full. Copying it would free little. */
#define DENSE_BYTES (GCA_FRAME * 3 / 4)
/* It may turn out sparse, and compaction then needs some room to begin with. */
#define RESERVE_FOR_DENSE_BYTES (GCA_FRAME / 16)

/* Node n allocates in context n + 1, because context 0 does not keep a buffer's leftover. */
#define FIRST_CONTEXT 1
_Static_assert(FIRST_CONTEXT + GCA_NODES <= GCA_ALLOCATION_CONTEXTS, "each node has a context");

#define EPHEMERON_NODE 0

struct node {
    struct gca_space spaces[2]; /* semispaces */
    bool side;                  /* which of them holds the objects */
    uint64_t unreserved_bytes;  /* of its movable frames, what the next collection will not copy */
};

struct connectivity {
    struct gca_copying copying; /* first, so that the pointers convert */
    struct gca_type_graph graph;
    struct node nodes[GCA_NODES];
    struct gca_node_set with_contexts; /* the nodes in which some type is allocated */
    struct gca_selector selector;
    struct gca_node_set chosen_nodes; /* by the last collection */

    /* Used only during a collection. */
    struct gca_deferred deferred[2][GCA_ENTRY_KINDS]; /* of reachable objects, and revived ones */
    struct gca_space *to;
};

static struct gca_space *space_of(struct connectivity *gc, unsigned node)
{
    return &gc->nodes[node].spaces[gc->nodes[node].side];
}

static struct connectivity *connectivity_of(struct gca_collector *collector)
{
    return (struct connectivity *)(void *)collector;
}

static struct gca_space *place(struct gca_collector *collector, unsigned context, uint32_t frames,
                               const char **reason)
{
    struct connectivity *gc = connectivity_of(collector);
    struct gca_space *space = space_of(gc, context - FIRST_CONTEXT);

    (void)reason;
    gca_selector_note_allocation(&gc->selector, context - FIRST_CONTEXT, frames * GCA_FRAME);
    space->order = ORDER_NOT_CHOSEN;
    return space;
}

static uint64_t reserve_for(const struct node *node)
{
    return node->spaces[node->side].movable_frames * GCA_FRAME - node->unreserved_bytes;
}

static uint64_t copy_reserve_bytes(const struct gca_collector *collector)
{
    const struct connectivity *gc = (const void *)collector;
    uint64_t by_partition[GCA_NODES], most = 0;

    for (unsigned node = 0; node < gc->graph.count; node++) {
        by_partition[node] = 0;
        most = max_u64(most, by_partition[gca_partition_of(&gc->graph, node)] +=
                             reserve_for(&gc->nodes[node]));
    }
    return (most + GCA_FRAME - 1) / GCA_FRAME * GCA_FRAME;
}

static uint64_t min_free_bytes(const struct gca_collector *collector)
{
    return ((const struct connectivity *)(const void *)collector)->copying.heap->budget.size_bytes /
           MIN_FREE_DIVISOR;
}

static void adopt_type(struct gca_collector *collector, struct gca_layout *layout)
{
    struct connectivity *gc = connectivity_of(collector);
    unsigned node = gca_node_of(layout->type.header);

    gca_graph_add_type(&gc->graph, &gc->copying.heap->types);
    /*
     * If the heap cannot afford another context, merge the new type with the previous one. The
     * ephemeron's node always has a context, which is not counted.
     */
    if (node > 1 && gca_partition_of(&gc->graph, node) == node &&
        gca_set_size(&gc->with_contexts) > gca_contexts_afforded(gc->copying.heap))
        gca_graph_merge(&gc->graph, node, node - 1);
    gca_set_add(&gc->with_contexts, gca_partition_of(&gc->graph, node));
    layout->context = gca_partition_of(&gc->graph, node) + FIRST_CONTEXT;
}

/*
 * An ephemeron's value is live only if its key is, which must be known when the ephemeron's
 * partition is evacuated. So keys join that partition. Values need only an edge.
 */
static void admit_ephemeron(struct gca_collector *collector, char *key, char *value)
{
    struct connectivity *gc = connectivity_of(collector);

    if (gca_arena_holds(&gc->copying.heap->arena, key))
        gca_graph_merge(&gc->graph, EPHEMERON_NODE, gca_node_of(*gca_header(key)));
    if (gca_arena_holds(&gc->copying.heap->arena, value))
        gca_graph_add_edge(&gc->graph, EPHEMERON_NODE, gca_node_of(*gca_header(value)));
}

/* There is no barrier, except that the `verify` option checks each store against its type. */
static void attach(struct gca_mutator *mutator)
{
    gca_barrier_report(mutator, mutator->heap->debug.verify);
}

static void verify_and_store(struct gca_mutator *mutator, char *object, gca_slot *slot, char *value)
{
    gca_verify_store(mutator->heap, object, slot, value);
    __atomic_store_n(slot, value, __ATOMIC_RELEASE);
}

static struct gca_space *destination(struct gca_collector *collector, uint32_t frames)
{
    (void)frames;
    return connectivity_of(collector)->to;
}

static void defer(struct gca_collector *collector, enum gca_entry_kind kind, void *source,
                  const struct gca_space *target, bool revived)
{
    struct connectivity *gc = connectivity_of(collector);

    (void)target;
    gca_deferred_add(&gc->deferred[revived][kind], &gc->copying.heap->arena, source);
}

static void scan_deferred(struct gca_collector *collector, struct gca_evacuator *evacuator)
{
    for (unsigned kind = 0; kind < GCA_ENTRY_KINDS; kind++)
        gca_deferred_scan(&connectivity_of(collector)->deferred[evacuator->reviving][kind],
                          evacuator);
}

static bool stays(struct gca_collector *collector, const struct gca_frame *frame)
{
    (void)collector;
    return frame->live_bytes >= DENSE_BYTES;
}

static uint64_t count_unreserved(struct connectivity *gc, const struct gca_space *space)
{
    const struct gca_arena *arena = &gc->copying.heap->arena;
    uint64_t bytes = 0;

    GCA_FOR_EACH_FRAME(index, arena, space->listed ? space->first : GCA_NO_FRAME) {
        const struct gca_frame *frame = &arena->frames[index];

        if (!frame->fixed)
            bytes += GCA_FRAME - (stays(&gc->copying.collector, frame) ? RESERVE_FOR_DENSE_BYTES
                                                                       : frame->live_bytes);
    }
    return bytes;
}

/* A full collection, or one that is short of room, moves whatever the evacuator finds room for. */
static void evacuate(struct connectivity *gc, const struct gca_partition *partition,
                     enum gca_depth depth, struct gca_collection_stats *total)
{
    struct node *first = &gc->nodes[partition->node];
    struct gca_space *condemned[GCA_NODES];
    size_t count = 0;
    uint64_t reserve_bytes = 0;

    FOR_EACH_IN(node, partition->members) {
        condemned[count++] = space_of(gc, node);
        reserve_bytes += reserve_for(&gc->nodes[node]);
        gc->nodes[node].unreserved_bytes = 0;
    }
    bool relinks = depth == GCA_PARTIAL &&
                   reserve_bytes <= gca_budget_copy_frames(gc->copying.heap) * GCA_FRAME;
    gc->to = &first->spaces[!first->side];
    gc->to->order = ORDER_NOT_CHOSEN;

    struct gca_collection_stats stats = gca_evacuate(
        &gc->copying, &(struct gca_evacuation){condemned, count, destination, .note_pointer = defer,
                                               .scan_more_roots = scan_deferred,
                                               .stays = relinks ? stays : NULL});
    first->side = !first->side;
    first->unreserved_bytes = count_unreserved(gc, gc->to);
    gca_selector_note_collection(&gc->selector, partition, stats.survived_bytes);
    total->examined_bytes += stats.examined_bytes;
    total->survived_bytes += stats.survived_bytes;
    total->copied_bytes += stats.copied_bytes;
}

static struct gca_collection_stats collect(struct gca_collector *collector, enum gca_depth depth)
{
    struct connectivity *gc = connectivity_of(collector);
    struct gca_heap *heap = gc->copying.heap;
    uint32_t frames[GCA_NODES];

    for (unsigned node = 0; node < GCA_NODES; node++)
        frames[node] = space_of(gc, node)->frames;
    struct gca_node_set chosen = gca_selector_choose(&gc->selector, frames, depth);
    struct gca_collection_stats stats = {.full = gca_set_size(&chosen) == gc->selector.input.count};

    gc->chosen_nodes = (struct gca_node_set){0};
    FOR_EACH_IN(i, chosen)
        gca_set_join(&gc->chosen_nodes, &gc->selector.partitions[i].members);
    FOR_EACH_IN(node, gc->chosen_nodes)
        gca_space_set_order(&heap->arena, space_of(gc, node), ORDER_CHOSEN);
    FOR_EACH_IN(i, chosen)
        evacuate(gc, &gc->selector.partitions[i], depth, &stats);

    stats.live_frames = heap->arena.used;
    stats.ends_cycle = stats.full || sat_sub(heap->budget.size_bytes, gca_budget_footprint(heap)) >=
                                         heap->budget.request_bytes + min_free_bytes(collector);
    return stats;
}

/* Between collections, each node's objects are in one semispace, and no slot is deferred. */
static void check(const struct gca_collector *collector)
{
    const struct connectivity *gc = (const void *)collector;
    uint32_t frames = 0;

    gca_graph_check(&gc->graph);
    for (const struct node *node = gc->nodes; node < gc->nodes + gc->graph.count; node++) {
        const struct gca_space *space = &node->spaces[node->side];

        GCA_CHECK(node->spaces[!node->side].frames == 0);
        GCA_CHECK(!space->frames || space->order == ORDER_NOT_CHOSEN);
        GCA_CHECK(node->unreserved_bytes <= space->movable_frames * GCA_FRAME);
        frames += space->frames;
    }
    GCA_CHECK(frames == gc->copying.heap->arena.used);
    for (unsigned kind = 0; kind < GCA_ENTRY_KINDS; kind++)
        GCA_CHECK(!gc->deferred[0][kind].first && !gc->deferred[1][kind].first);
}

static void destroy(struct gca_collector *collector)
{
    struct connectivity *gc = connectivity_of(collector);

    for (unsigned kind = 0; kind < GCA_ENTRY_KINDS; kind++) {
        gca_deferred_close(&gc->deferred[0][kind]);
        gca_deferred_close(&gc->deferred[1][kind]);
    }
}

static bool open_deferred(struct connectivity *gc, enum gca_entry_kind kind)
{
    return gca_deferred_open(&gc->deferred[0][kind], &gc->copying.heap->arena, kind) &&
           gca_deferred_open(&gc->deferred[1][kind], &gc->copying.heap->arena, kind);
}

struct gca_collector *gca_connectivity_create(struct gca_heap *heap, const void *config)
{
    static const struct gca_collector operations = {
        .place = place,
        .collect = collect,
        .copy_reserve_bytes = copy_reserve_bytes,
        .min_free_bytes = min_free_bytes,
        .destroy = destroy,
        .check = check,
        .store = verify_and_store,
        .attach = attach,
        .adopt_type = adopt_type,
        .admit_ephemeron = admit_ephemeron,
    };
    struct connectivity *gc = gca_copying_create(heap, sizeof(*gc), &operations);

    if (!gc)
        return NULL;
    gc->selector.heap = heap;
    gc->selector.graph = &gc->graph;
    gc->selector.config = *(const struct gca_connectivity_config *)config;
    if (!open_deferred(gc, GCA_ENTRY_SLOT) ||
        (heap->tagging.address_mask && !open_deferred(gc, GCA_ENTRY_TAGGED_SLOT)) ||
        (heap->features & GCA_TRACED_TYPES && !open_deferred(gc, GCA_ENTRY_OBJECT))) {
        gc->copying.collector.destroy(&gc->copying.collector);
        return NULL;
    }
    return &gc->copying.collector;
}

void gca_connectivity_use_oracle(struct gca_heap *heap, const uint64_t *live_bytes)
{
    connectivity_of(heap->collector)->selector.oracle = live_bytes;
}

unsigned gca_connectivity_partition(const struct gca_heap *heap, const struct gca_type *type)
{
    return gca_partition_of(&connectivity_of(heap->collector)->graph, gca_node_of(type->header));
}

bool gca_connectivity_was_chosen(const struct gca_heap *heap, const struct gca_type *type)
{
    return gca_set_has(&connectivity_of(heap->collector)->chosen_nodes, gca_node_of(type->header));
}
