/*
 * Keeps 500 MB of trees, and replaces them one at a time among short-lived ones. In place of a
 * checksum it gives the longest time, in nanoseconds, between two looks at the clock.
 */
#include "runtime.h"

#define DEPTH 8
#define TREE_BYTES (32 * ((2 << DEPTH) - 1))
#define LIVE_BYTES 500000000
#define TURNS 2
#define PASSING_TREES 3

struct node {
    struct node *left, *right;
    uint64_t number;
};
TYPE(node, FIELDS(FIELD(node, left, "node"), FIELD(node, right, "node")));

struct forest {
    size_t count;
    struct node *trees[];
};
TYPE(forest, POINTERS("node"));

static uint64_t last_ns, longest_ns;

static struct node *grow(struct gca_thread *thread, int depth)
{
    struct node *node = NEW(node);
    HANDLES(node);

    if (depth > 0) {
        STORE(node, left, grow(thread, depth - 1));
        STORE(node, right, grow(thread, depth - 1));
    }
    if (depth == DEPTH) {
        uint64_t now_ns = clock_ns(CLOCK_MONOTONIC);

        longest_ns = max_u64(longest_ns, now_ns - last_ns);
        last_ns = now_ns;
    }
    return node;
}

static uint64_t count_nodes(const struct node *node)
{
    return node ? 1 + count_nodes(node->left) + count_nodes(node->right) : 0;
}

static uint64_t workload(struct gca_thread *thread, double scale)
{
    size_t count = sat_scale(LIVE_BYTES / TREE_BYTES, scale) + 1;
    uint64_t random = 1;

    DEFINE(node), DEFINE(forest);
    struct forest *forest = NEW_ARRAY(forest, count);
    HANDLES(forest);
    last_ns = clock_ns(CLOCK_MONOTONIC);
    for (size_t i = 0; i < (1 + TURNS) * count; i++) {
        size_t place = i < count ? i : random_below(&random, count);

        STORE(forest, trees[place], grow(thread, DEPTH));
        for (int passing = 0; passing < PASSING_TREES; passing++)
            grow(thread, DEPTH);
    }
    for (size_t i = 0; i < count; i++)
        if (count_nodes(forest->trees[i]) != (2 << DEPTH) - 1)
            give_up("a tree was damaged");
    return longest_ns;
}
