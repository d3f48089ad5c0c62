/*
 * A key-value store on persistent AVL trees. A write copies the path to its key, and a ring keeps
 * the latest snapshots for readers. Objects never change, and lifetimes are of every length: nodes
 * near the root die at once, and those near the leaves last for many collections.
 */
#include "runtime.h"

#define KEYS 150000
#define TRANSACTIONS 50000
#define WRITES_PER_TRANSACTION 8
#define DELETION_ONE_IN 4
#define SNAPSHOTS 32
#define TRANSACTIONS_PER_SNAPSHOT 100

struct record {
    size_t count;
    uint32_t words[];
};
TYPE(record, .element_bytes = sizeof(uint32_t));

struct node {
    struct node *child[2];
    struct record *record;
    uint32_t key, height;
};
TYPE(node, FIELDS(FIELD(node, child[0], "node"), FIELD(node, child[1], "node"),
                  FIELD(node, record, "record")));

static struct node *snapshots[SNAPSHOTS];

static uint32_t height(const struct node *tree)
{
    return tree ? tree->height : 0;
}

/* A node with the key and record of `entry`, `near` as its child on `side`, and `far` opposite. */
static struct node *join(struct gca_thread *thread, struct node *entry, int side, struct node *near,
                         struct node *far)
{
    struct {
        struct node *entry, *near, *far;
    } held = {entry, near, far};
    HANDLES(held);
    struct node *node = NEW(node);

    STORE(node, child[side], held.near);
    STORE(node, child[!side], held.far);
    STORE(node, record, held.entry->record);
    node->key = held.entry->key;
    node->height = 1 + (uint32_t)max_u64(height(held.near), height(held.far));
    return node;
}

/* As join, where `near` is two levels higher than `far`. */
static struct node *rotate(struct gca_thread *thread, struct node *entry, int side,
                           struct node *near, struct node *far)
{
    struct {
        struct node *near, *lowered;
    } held = {near, NULL};
    HANDLES(held);

    if (height(near->child[side]) >= height(near->child[!side])) {
        held.lowered = join(thread, entry, side, near->child[!side], far);
        return join(thread, held.near, side, held.near->child[side], held.lowered);
    }
    held.lowered = join(thread, entry, side, near->child[!side]->child[!side], far);
    struct node *outer =
        join(thread, held.near, side, held.near->child[side], held.near->child[!side]->child[side]);
    return join(thread, held.near->child[!side], side, outer, held.lowered);
}

static struct node *balance(struct gca_thread *thread, struct node *entry, int side,
                            struct node *near, struct node *far)
{
    if (height(near) > height(far) + 1)
        return rotate(thread, entry, side, near, far);
    if (height(far) > height(near) + 1)
        return rotate(thread, entry, !side, far, near);
    return join(thread, entry, side, near, far);
}

static struct node *make_leaf(struct gca_thread *thread, uint32_t key, uint64_t version)
{
    size_t count = 4 + mix(key, version) % 24;
    struct record *record = NEW_ARRAY(record, count);
    HANDLES(record);

    record->count = count;
    for (size_t i = 0; i < count; i++)
        record->words[i] = (uint32_t)(version + i);
    struct node *leaf = NEW(node);
    STORE(leaf, record, record);
    leaf->key = key;
    leaf->height = 1;
    return leaf;
}

static struct node *put(struct gca_thread *thread, struct node *tree, uint32_t key,
                        uint64_t version)
{
    HANDLES(tree);

    if (!tree || key == tree->key) {
        struct node *leaf = make_leaf(thread, key, version);
        return tree ? join(thread, leaf, 0, tree->child[0], tree->child[1]) : leaf;
    }
    int side = key > tree->key;
    struct node *changed = put(thread, tree->child[side], key, version);
    return balance(thread, tree, side, changed, tree->child[!side]);
}

static struct node *first(struct node *tree)
{
    while (tree->child[0])
        tree = tree->child[0];
    return tree;
}

static struct node *erase(struct gca_thread *thread, struct node *tree, uint32_t key)
{
    HANDLES(tree);

    if (!tree)
        return NULL;
    if (key != tree->key) {
        int side = key > tree->key;
        struct node *changed = erase(thread, tree->child[side], key);
        return changed == tree->child[side]
                   ? tree
                   : balance(thread, tree, side, changed, tree->child[!side]);
    }
    if (!tree->child[0] || !tree->child[1])
        return tree->child[!tree->child[0]];
    struct node *rest = erase(thread, tree->child[1], first(tree->child[1])->key);
    return balance(thread, first(tree->child[1]), 1, rest, tree->child[0]);
}

static uint64_t get(const struct node *tree, uint32_t key)
{
    while (tree && key != tree->key)
        tree = tree->child[key > tree->key];
    return tree ? tree->record->words[tree->record->count - 1] : 0;
}

/* Also checks the balance, which a misplaced pointer would upset. */
static uint64_t sum_tree(const struct node *tree)
{
    if (!tree)
        return 0;
    if (tree->height - height(tree->child[0]) > 2 || tree->height - height(tree->child[1]) > 2)
        give_up("a tree is out of balance");
    return mix(mix(sum_tree(tree->child[0]), tree->key + tree->record->words[0]),
               sum_tree(tree->child[1]));
}

/* Low keys are the popular ones. */
static uint32_t pick_key(uint64_t *random, uint64_t keys)
{
    return (uint32_t)random_below(random, random_below(random, keys) + 1);
}

static uint64_t workload(struct gca_thread *thread, double scale)
{
    struct node *head = NULL;
    HANDLES(head);
    uint64_t keys = sat_scale(KEYS, scale) + 1, random = 1, checksum = 0;
    uint64_t period = sat_scale(TRANSACTIONS_PER_SNAPSHOT, scale) + 1;

    DEFINE(record), DEFINE(node);
    add_roots(snapshots, SNAPSHOTS);
    for (uint32_t key = 0; key < keys; key++)
        head = put(thread, head, key, 0);
    for (uint64_t version = 1; version <= sat_scale(TRANSACTIONS, scale); version++) {
        const struct node *snapshot = snapshots[random_below(&random, SNAPSHOTS)];

        checksum = mix(checksum, get(snapshot, pick_key(&random, keys)));
        for (int i = 0; i < WRITES_PER_TRANSACTION; i++) {
            uint32_t key = pick_key(&random, keys);

            head = random_below(&random, DELETION_ONE_IN) ? put(thread, head, key, version)
                                                          : erase(thread, head, key);
        }
        if (version % period == 0)
            snapshots[version / period % SNAPSHOTS] = head;
    }
    return mix(mix(checksum, sum_tree(head)), sum_tree(snapshots[0]));
}
