/*
 * Tables whose entries go when their keys die. Each entry is an ephemeron, so a value that refers
 * to its own key does not keep it alive. Ephemerons hold plain pointers, so the value is in a box.
 */
#include "vm.h"

static void *expect_key(struct vm *vm, value key)
{
    if (!is_object(key) || is_kind(key, KIND_STRING))
        fail(vm, "%s cannot be a weak key, since it has no identity", describe(key));
    return to_object(key);
}

/* Returns the slot of the key's ephemeron, or else the empty one where it would go. */
static void **find(struct vm *vm, const struct weak_table *table, void *key)
{
    for (size_t i = gca_hash_of(vm->thread, key);; i++) {
        void **slot = &table->ephemerons[i & (table->capacity - 1)];

        if (!*slot || gca_ephemeron_key(vm->thread, *slot) == key)
            return slot;
    }
}

static void insert(struct vm *vm, struct weak_table *table, void *key, void *ephemeron)
{
    gca_store(vm->thread, table->ephemerons, find(vm, table, key), ephemeron);
    table->used++;
}

/* Leaves out the ephemerons that were cleared. */
static void rebuild(struct vm *vm, const value *operand)
{
    size_t capacity = capacity_for(weak_count(vm, to_object(*operand)) * 3 / 2 + 1);
    void **ephemerons = allocate(vm, TYPE_EPHEMERONS, capacity);
    struct weak_table *table = to_object(*operand), old = *table;

    gca_store(vm->thread, table, &table->ephemerons, ephemerons);
    table->capacity = (uint32_t)capacity;
    table->used = 0;
    for (uint32_t i = 0; i < old.capacity; i++) {
        void *key = old.ephemerons[i] ? gca_ephemeron_key(vm->thread, old.ephemerons[i]) : NULL;

        if (key)
            insert(vm, table, key, old.ephemerons[i]);
    }
}

static void *find_ephemeron(struct vm *vm, const struct weak_table *table, value key)
{
    void *object = expect_key(vm, key);

    return table->capacity ? *find(vm, table, object) : NULL;
}

value weak_get(struct vm *vm, const struct weak_table *table, value key)
{
    void *ephemeron = find_ephemeron(vm, table, key);

    return ephemeron ? *(value *)gca_ephemeron_value(vm->thread, ephemeron) : NIL;
}

static void add(struct vm *vm, const value *table, const value *key, const value *v)
{
    const struct weak_table *before = to_object(*table);

    if (is_crowded(before->used + 1, before->capacity))
        rebuild(vm, table);

    value *box = allocate(vm, TYPE_VALUES, 1);
    store(vm, box, box, *v);
    void *ephemeron = gca_allocate_ephemeron(vm->thread, to_object(*key), box);
    if (!ephemeron)
        fail(vm, "out of memory: the heap is full");
    insert(vm, to_object(*table), to_object(*key), ephemeron);
}

void weak_set(struct vm *vm, const value *table, const value *key, const value *v)
{
    void *ephemeron = find_ephemeron(vm, to_object(*table), *key);

    if (ephemeron && *v == NIL) {
        gca_set_ephemeron(vm->thread, ephemeron, NULL, NULL);
    } else if (ephemeron) {
        value *box = gca_ephemeron_value(vm->thread, ephemeron);
        store(vm, box, box, *v);
    } else if (*v != NIL) {
        add(vm, table, key, v);
    }
}

size_t weak_count(struct vm *vm, const struct weak_table *table)
{
    size_t count = 0;

    for (uint32_t i = 0; i < table->capacity; i++)
        count += table->ephemerons[i] && gca_ephemeron_key(vm->thread, table->ephemerons[i]);
    return count;
}
