/*
 * After Ellis, Kovac and Boehm's GCBench: binary trees of several depths, built from the top and
 * from the bottom and dropped at once, beside long-lived trees and an array.
 */
#include "runtime.h"

#define KEPT_DEPTH 12
#define KEPT_TREES 128
#define DEPTH_MIN 4
#define DEPTH_MAX 16
#define NODES_PER_DEPTH (6 << 20)
#define NUMBERS 500000

struct node {
    struct node *left, *right;
    int32_t depth, number;
};
TYPE(node, FIELDS(FIELD(node, left, "node"), FIELD(node, right, "node")));

struct forest {
    size_t count;
    struct node *trees[];
};
TYPE(forest, POINTERS("node"));

struct numbers {
    size_t count;
    double values[];
};
TYPE(numbers, .element_bytes = sizeof(double));

static void populate(struct gca_thread *thread, struct node *node, int depth)
{
    node->depth = depth;
    if (depth == 0)
        return;
    HANDLES(node);
    STORE(node, left, NEW(node));
    STORE(node, right, NEW(node));
    populate(thread, node->left, depth - 1);
    populate(thread, node->right, depth - 1);
}

static struct node *top_down(struct gca_thread *thread, int depth)
{
    struct node *root = NEW(node);
    HANDLES(root);

    populate(thread, root, depth);
    return root;
}

static struct node *bottom_up(struct gca_thread *thread, int depth)
{
    if (depth == 0)
        return NEW(node);
    struct node *children[2] = {0};
    HANDLES(children);

    children[0] = bottom_up(thread, depth - 1);
    children[1] = bottom_up(thread, depth - 1);
    struct node *node = NEW(node);
    STORE(node, left, children[0]);
    STORE(node, right, children[1]);
    node->depth = depth;
    return node;
}

static struct forest *plant(struct gca_thread *thread, size_t count)
{
    struct forest *forest = NEW_ARRAY(forest, count);
    HANDLES(forest);

    for (; forest->count < count; forest->count++) {
        STORE(forest, trees[forest->count], top_down(thread, KEPT_DEPTH));
        forest->trees[forest->count]->number = (int32_t)forest->count;
    }
    return forest;
}

static uint64_t sum_tree(const struct node *node)
{
    if (!node)
        return 1;
    return mix(sum_tree(node->left) + (uint64_t)(node->depth + node->number),
               sum_tree(node->right));
}

static uint64_t workload(struct gca_thread *thread, double scale)
{
    struct {
        struct forest *forest;
        struct numbers *numbers;
    } kept = {0};
    HANDLES(kept);
    size_t trees = sat_scale(KEPT_TREES, scale) + 1, count = sat_scale(NUMBERS, scale);
    uint64_t checksum = 0;

    DEFINE(node), DEFINE(forest), DEFINE(numbers);
    /* The original first stretches the heap with data that dies at once. */
    checksum = sum_tree(plant(thread, trees + trees / 4)->trees[0]);
    kept.forest = plant(thread, trees);
    kept.numbers = NEW_ARRAY(numbers, count);
    for (kept.numbers->count = 0; kept.numbers->count < count; kept.numbers->count++)
        kept.numbers->values[kept.numbers->count] = (double)kept.numbers->count / 4;

    for (int depth = DEPTH_MIN; depth <= DEPTH_MAX; depth += 2) {
        uint64_t rounds = sat_scale(NODES_PER_DEPTH, scale) >> (depth + 1);

        for (uint64_t i = 0; i < rounds; i++)
            checksum = mix(checksum, (uint64_t)top_down(thread, depth)->right->depth);
        for (uint64_t i = 0; i < rounds; i++)
            checksum = mix(checksum, (uint64_t)bottom_up(thread, depth)->left->depth);
    }
    for (size_t i = 0; i < trees; i++)
        checksum = mix(checksum, sum_tree(kept.forest->trees[i]));
    for (size_t i = 0; i < count; i++)
        checksum = mix(checksum, (uint64_t)kept.numbers->values[i]);
    return checksum;
}
