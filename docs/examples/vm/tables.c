/* Hash tables. Numbers and strings are keys by their contents, other objects by their identity. */
#include "vm.h"

#include <math.h>

#define FNV_OFFSET 2166136261U
#define FNV_PRIME 16777619U
#define GOLDEN_RATIO UINT64_C(0x9e3779b97f4a7c15)

static uint32_t hash_string(struct string *string)
{
    if (string->hash == 0) {
        uint32_t hash = FNV_OFFSET;

        for (uint32_t i = 0; i < string->length; i++)
            hash = (hash ^ (unsigned char)string->bytes[i]) * FNV_PRIME;
        string->hash = hash ^ hash >> 16;
    }
    return string->hash;
}

static size_t hash_value(struct vm *vm, value key)
{
    if (is_kind(key, KIND_STRING))
        return hash_string(to_string(key));
    /* An object's address changes when it moves, but this does not. */
    if (is_object(key))
        return gca_hash_of(vm->thread, to_object(key));
    if (is_number(key))
        key = from_number(to_number(key) + 0.0); /* -0 becomes 0 */
    return (key ^ key >> 32) * GOLDEN_RATIO >> 32;
}

bool are_equal(value left, value right)
{
    if (is_number(left) && is_number(right))
        return to_number(left) == to_number(right);
    if (left == right || !is_kind(left, KIND_STRING) || !is_kind(right, KIND_STRING))
        return left == right;
    return hash_string(to_string(left)) == hash_string(to_string(right)) &&
           compare_strings(to_string(left), to_string(right)) == 0;
}

/* At most three quarters of a table's slots are used, so every search ends. */
bool is_crowded(size_t used, size_t capacity)
{
    return 4 * used > 3 * capacity;
}

size_t capacity_for(size_t count)
{
    size_t capacity = 2;

    while (is_crowded(count, capacity))
        capacity *= 2;
    return capacity;
}

/* Returns the key's entry, or else the empty one where it would go. */
static struct entry *find(struct vm *vm, const struct table *table, value key)
{
    for (size_t i = hash_value(vm, key);; i++) {
        struct entry *entry = &table->entries[i & (table->capacity - 1)];

        if (entry->key == key || entry->key == NIL || are_equal(entry->key, key))
            return entry;
    }
}

static void fill(struct vm *vm, struct table *table, struct entry *entry, value key, value v)
{
    table->used += entry->key == NIL;
    store(vm, table->entries, &entry->key, key);
    store(vm, table->entries, &entry->value, v);
}

static void rebuild(struct vm *vm, const value *operand, size_t count)
{
    size_t capacity = capacity_for(count);
    struct entry *entries = allocate(vm, TYPE_VALUES, 2 * capacity);
    struct table *table = to_table(*operand), old = *table;

    gca_store(vm->thread, table, &table->entries, entries);
    table->capacity = (uint32_t)capacity;
    table->used = 0;
    for (uint32_t i = 0; i < old.capacity; i++)
        if (old.entries[i].value != NIL)
            fill(vm, table, find(vm, table, old.entries[i].key), old.entries[i].key,
                 old.entries[i].value);
}

value new_table(struct vm *vm, size_t count)
{
    rebuild(vm, push(vm, from_object(KIND_TABLE, allocate(vm, TYPE_TABLE, 0))), count);
    return pop(vm);
}

value table_get(struct vm *vm, const struct table *table, value key)
{
    return find(vm, table, key)->value;
}

void table_set(struct vm *vm, const value *table, const value *key, const value *v)
{
    if (*key == NIL || (is_number(*key) && isnan(to_number(*key))))
        fail(vm, "%s cannot be a key", *key == NIL ? "nil" : "NaN");

    struct entry *entry = find(vm, to_table(*table), *key);
    if (entry->key == NIL && *v == NIL)
        return;
    if (entry->key == NIL && is_crowded(to_table(*table)->used + 1, to_table(*table)->capacity)) {
        /* Half as much again, or a table of steady size could be rebuilt at every insertion. */
        rebuild(vm, table, table_count(to_table(*table)) * 3 / 2 + 1);
        entry = find(vm, to_table(*table), *key);
    }
    fill(vm, to_table(*table), entry, *v == NIL ? DELETED : *key, *v);
}

size_t table_count(const struct table *table)
{
    size_t count = 0;

    for (uint32_t i = 0; i < table->capacity; i++)
        count += table->entries[i].value != NIL;
    return count;
}

value table_keys(struct vm *vm, const value *table)
{
    value result = new_array(vm, table_count(to_table(*table)));
    struct array *keys = to_array(result);
    const struct entry *entries = to_table(*table)->entries;

    for (uint32_t i = 0; keys->count < keys->capacity; i++)
        if (entries[i].value != NIL)
            store(vm, keys->items, &keys->items[keys->count++], entries[i].key);
    return result;
}
