/*
 * A splay tree with a bulky payload at each key, in which one key comes and one goes at each step.
 * Nearly everything outlives a nursery and then dies, and old objects change all the time.
 */
#include "runtime.h"

#define KEYS 10000
#define STEPS 250000
#define PAYLOAD_DEPTH 5

struct data {
    size_t count;
    uint32_t words[];
};
TYPE(data, .element_bytes = sizeof(uint32_t));

struct branch {
    void *left, *right;
};
TYPE(branch, FIELDS(FIELD(branch, left, "branch|data"), FIELD(branch, right, "branch|data")));

struct node {
    struct node *child[2];
    struct branch *payload;
    uint64_t key;
};
TYPE(node, FIELDS(FIELD(node, child[0], "node"), FIELD(node, child[1], "node"),
                  FIELD(node, payload, "branch")));

static struct data *make_data(struct gca_thread *thread, uint64_t key, size_t count)
{
    struct data *data = NEW_ARRAY(data, count);

    data->count = count;
    for (size_t i = 0; i < count; i++)
        data->words[i] = (uint32_t)(key + i);
    return data;
}

static struct branch *make_payload(struct gca_thread *thread, uint64_t key, int depth)
{
    struct branch *branch = NEW(branch);
    HANDLES(branch);

    if (depth == 0) {
        STORE(branch, left, make_data(thread, key, 10));
        STORE(branch, right, make_data(thread, key, 2 + key % 8));
    } else {
        STORE(branch, left, make_payload(thread, key, depth - 1));
        STORE(branch, right, make_payload(thread, key + 1, depth - 1));
    }
    return branch;
}

static uint64_t sum_payload(const void *object, int depth)
{
    const struct branch *branch = object;
    const struct data *data = object;

    if (depth < 0)
        return mix(data->words[0], data->words[data->count - 1]);
    return mix(sum_payload(branch->left, depth - 1), sum_payload(branch->right, depth - 1));
}

/* Sleator and Tarjan's top-down splay. Brings the key, or a neighbour of it, to the root. */
static struct node *splay(struct gca_thread *thread, struct node *root, uint64_t key)
{
    struct node *first[2] = {0}, *last[2] = {0}; /* the trees of lesser and of greater keys */

    while (key != root->key) {
        int side = key > root->key;
        struct node *next = root->child[side];

        if (next && key != next->key && (key > next->key) == side) {
            STORE(root, child[side], next->child[!side]);
            STORE(next, child[!side], root);
            root = next;
            next = root->child[side];
        }
        if (!next)
            break;
        if (last[!side])
            STORE(last[!side], child[side], root);
        else
            first[!side] = root;
        last[!side] = root;
        root = next;
    }
    for (int side = 0; side < 2; side++)
        if (last[side]) {
            STORE(last[side], child[!side], root->child[side]);
            STORE(root, child[side], first[side]);
        }
    return root;
}

static struct node *insert(struct gca_thread *thread, struct node *root, uint64_t key)
{
    struct node *node = NULL;
    HANDLES(root);
    HANDLES(node);

    node = NEW(node);
    node->key = key;
    STORE(node, payload, make_payload(thread, key, PAYLOAD_DEPTH));
    if (root) {
        root = splay(thread, root, key);
        int side = key > root->key;
        STORE(node, child[side], root->child[side]);
        STORE(root, child[side], NULL);
        STORE(node, child[!side], root);
    }
    return node;
}

static struct node *remove_root(struct gca_thread *thread, struct node *root)
{
    if (!root->child[0])
        return root->child[1];
    struct node *rest = splay(thread, root->child[0], UINT64_MAX);
    STORE(rest, child[1], root->child[1]);
    return rest;
}

static uint64_t workload(struct gca_thread *thread, double scale)
{
    struct node *root = NULL;
    HANDLES(root);
    uint64_t random = 1, checksum = 0, serial = 0;

    DEFINE(data), DEFINE(branch), DEFINE(node);
    for (uint64_t i = 0; i <= sat_scale(KEYS, scale); i++)
        root = insert(thread, root, next_random(&random) << 31 | serial++);
    for (uint64_t i = 0; i < sat_scale(STEPS, scale); i++) {
        root = insert(thread, root, next_random(&random) << 31 | serial++);
        root = splay(thread, root, next_random(&random) << 31);
        checksum = mix(checksum, root->key);
        root = remove_root(thread, root);
    }
    for (; root; root = remove_root(thread, root)) {
        root = splay(thread, root, 0);
        checksum = mix(checksum, sum_payload(root->payload, PAYLOAD_DEPTH));
    }
    return checksum;
}
