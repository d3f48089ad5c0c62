/* The greedy chooser, and the exact one. */
#include "collectors/copying/connectivity/chooser.h"

#include <stdlib.h>

struct sum {
    uint64_t dead, live;
};

static struct sum sum_of(const struct gca_choosing *choosing, const struct gca_node_set *set,
                         const struct gca_node_set *except)
{
    struct gca_node_set rest = *set;
    struct sum sum = {0};

    for (size_t i = 0; except && i < COUNT_OF(rest.bits); i++)
        rest.bits[i] &= ~except->bits[i];
    FOR_EACH_IN(member, rest) {
        sum.dead += choosing->candidates[member].dead;
        sum.live += choosing->candidates[member].live;
    }
    return sum;
}

static bool is_better(struct sum a, struct sum b)
{
    return a.dead * b.live > b.dead * a.live;
}

static unsigned cheapest(const struct gca_choosing *choosing)
{
    unsigned best = 0;

    for (unsigned i = 1; i < choosing->count; i++)
        if (sum_of(choosing, &choosing->candidates[i].ancestors, NULL).live <
            sum_of(choosing, &choosing->candidates[best].ancestors, NULL).live)
            best = i;
    return best;
}

void gca_choose_greedily(const struct gca_choosing *choosing, struct gca_node_set *chosen)
{
    for (;;) {
        struct sum held = sum_of(choosing, chosen, NULL), best = {0};
        unsigned pick = 0;

        for (unsigned i = 0; i < choosing->count; i++) {
            struct sum more = sum_of(choosing, &choosing->candidates[i].ancestors, chosen);

            if (more.live && held.live + more.live <= choosing->max_live &&
                (!best.live || is_better(more, best))) {
                best = more;
                pick = i;
            }
        }
        if (!best.live && !held.live && choosing->count)
            gca_set_join(chosen, &choosing->candidates[cheapest(choosing)].ancestors);
        if (!best.live || (held.live && held.dead >= choosing->min_dead && !is_better(best, held)))
            return;
        gca_set_join(chosen, &choosing->candidates[pick].ancestors);
    }
}

/*
 * A set beats the quality D/L exactly if its weights, dead * L - live * D, sum to more than 0. The
 * heaviest closed set is a minimum cut: partitions with weight to spare send it to ancestors that
 * lack some, and those that can still be reached from a surplus form the set.
 */
struct network {
    const struct gca_choosing *choosing;
    int64_t weight[GCA_NODES]; /* what is left of it */
    int64_t flow[GCA_NODES][GCA_NODES];
};

#define FROM_SOURCE GCA_NODES

static void push_along(struct network *network, const unsigned *from, unsigned end)
{
    const struct gca_candidate *candidates = network->choosing->candidates;
    int64_t amount = -network->weight[end];
    unsigned node;

    for (node = end; from[node] != FROM_SOURCE; node = from[node])
        if (!gca_set_has(&candidates[from[node]].ancestors, node) &&
            network->flow[node][from[node]] < amount)
            amount = network->flow[node][from[node]];
    amount = network->weight[node] < amount ? network->weight[node] : amount;
    network->weight[node] -= amount;
    network->weight[end] += amount;
    for (node = end; from[node] != FROM_SOURCE; node = from[node])
        if (gca_set_has(&candidates[from[node]].ancestors, node))
            network->flow[from[node]][node] += amount;
        else
            network->flow[node][from[node]] -= amount;
}

/* Breadth first. Returns false, and all that it reached, if no path is left. */
static bool augment(struct network *network, struct gca_node_set *reached)
{
    const struct gca_choosing *choosing = network->choosing;
    unsigned queue[GCA_NODES], from[GCA_NODES], end = 0;

    *reached = (struct gca_node_set){0};
    for (unsigned node = 0; node < choosing->count; node++)
        if (network->weight[node] > 0) {
            gca_set_add(reached, queue[end++] = node);
            from[node] = FROM_SOURCE;
        }
    for (unsigned next = 0; next < end; next++) {
        unsigned node = queue[next];

        if (network->weight[node] < 0) {
            push_along(network, from, node);
            return true;
        }
        for (unsigned other = 0; other < choosing->count; other++)
            if (!gca_set_has(reached, other) &&
                (gca_set_has(&choosing->candidates[node].ancestors, other) ||
                 network->flow[other][node] > 0)) {
                gca_set_add(reached, queue[end++] = other);
                from[other] = node;
            }
    }
    return false;
}

/* Dinkelbach's method: each round finds a better set than the last, until there is none. */
bool gca_choose_by_flow(const struct gca_choosing *choosing, struct gca_node_set *chosen)
{
    struct network *network = choosing->count ? malloc(sizeof(*network)) : NULL;

    if (!network)
        return false;
    network->choosing = choosing;
    for (struct gca_node_set better = choosing->candidates[0].ancestors; gca_set_size(&better);) {
        struct sum held = sum_of(choosing, &better, NULL);

        *chosen = better;
        for (unsigned node = 0; node < choosing->count; node++) {
            network->weight[node] = (int64_t)(choosing->candidates[node].dead * held.live) -
                                    (int64_t)(choosing->candidates[node].live * held.dead);
            for (unsigned other = 0; other < choosing->count; other++)
                network->flow[node][other] = 0;
        }
        while (augment(network, &better))
            continue;
    }
    free(network);
    return true;
}
