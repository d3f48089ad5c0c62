/* The greedy chooser of section 3.3.2, and the exact, flow-based one of section 4.3.2. */
#include "collectors/copying/connectivity/chooser.h"

#include <stdlib.h>

struct sum {
    uint64_t dead, live;
};

static struct sum sum_of(const struct gca_chooser_input *input, const struct gca_node_set *set,
                         const struct gca_node_set *except)
{
    struct gca_node_set rest = *set;
    struct sum sum = {0};

    for (size_t i = 0; except && i < COUNT_OF(rest.bits); i++)
        rest.bits[i] &= ~except->bits[i];
    FOR_EACH_IN(member, rest) {
        sum.dead += input->candidates[member].dead;
        sum.live += input->candidates[member].live;
    }
    return sum;
}

static bool is_better(struct sum a, struct sum b)
{
    return a.dead * b.live > b.dead * a.live;
}

/* The candidate whose ancestors have the least live size. */
static unsigned cheapest(const struct gca_chooser_input *input)
{
    unsigned best = 0;

    for (unsigned i = 1; i < input->count; i++)
        if (sum_of(input, &input->candidates[i].ancestors, NULL).live <
            sum_of(input, &input->candidates[best].ancestors, NULL).live)
            best = i;
    return best;
}

void gca_choose_greedily(const struct gca_chooser_input *input, struct gca_node_set *chosen)
{
    for (;;) {
        struct sum current = sum_of(input, chosen, NULL), best = {0};
        unsigned pick = 0;

        for (unsigned i = 0; i < input->count; i++) {
            struct sum more = sum_of(input, &input->candidates[i].ancestors, chosen);

            if (more.live && current.live + more.live <= input->max_live &&
                (!best.live || is_better(more, best))) {
                best = more;
                pick = i;
            }
        }
        if (!best.live && !current.live && input->count)
            gca_set_join(chosen, &input->candidates[cheapest(input)].ancestors);
        if (!best.live ||
            (current.live && current.dead >= input->min_dead && !is_better(best, current)))
            return;
        gca_set_join(chosen, &input->candidates[pick].ancestors);
    }
}

/*
 * A set has a higher quality than D/L if and only if the weights dead * L - live * D of its members
 * have a positive sum. Finding the closed set of maximum weight is a minimum-cut problem.
 * Partitions of positive weight send flow to ancestors of negative weight. When no more can flow,
 * the set is all that is still reachable from a positive weight in the residual network.
 */
struct network {
    const struct gca_chooser_input *input;
    int64_t weight[GCA_NODES]; /* less the flow already sent or received */
    int64_t flow[GCA_NODES][GCA_NODES];
};

#define FROM_SOURCE GCA_NODES

/* Sends as much flow as possible along the path to `end` that `from` records. */
static void push_along(struct network *network, const unsigned *from, unsigned end)
{
    const struct gca_candidate *candidates = network->input->candidates;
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

/* Finds an augmenting path, breadth first. If none is left, returns false and all it reached. */
static bool augment(struct network *network, struct gca_node_set *reached)
{
    const struct gca_chooser_input *input = network->input;
    unsigned queue[GCA_NODES], from[GCA_NODES], end = 0;

    *reached = (struct gca_node_set){0};
    for (unsigned node = 0; node < input->count; node++)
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
        for (unsigned other = 0; other < input->count; other++)
            if (!gca_set_has(reached, other) &&
                (gca_set_has(&input->candidates[node].ancestors, other) ||
                 network->flow[other][node] > 0)) {
                gca_set_add(reached, queue[end++] = other);
                from[other] = node;
            }
    }
    return false;
}

/* Dinkelbach's method: each round finds a better set than the last, until there is none. */
bool gca_choose_by_flow(const struct gca_chooser_input *input, struct gca_node_set *chosen)
{
    struct network *network = input->count ? malloc(sizeof(*network)) : NULL;

    if (!network)
        return false;
    network->input = input;
    for (struct gca_node_set better = input->candidates[0].ancestors; gca_set_size(&better);) {
        struct sum current = sum_of(input, &better, NULL);

        *chosen = better;
        for (unsigned node = 0; node < input->count; node++) {
            network->weight[node] = (int64_t)(input->candidates[node].dead * current.live) -
                                    (int64_t)(input->candidates[node].live * current.dead);
            for (unsigned other = 0; other < input->count; other++)
                network->flow[node][other] = 0;
        }
        while (augment(network, &better))
            continue;
    }
    free(network);
    return true;
}
