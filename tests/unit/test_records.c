/* The libgc replacement's table of records, against an array with a place for every key. */
#include "unit.h"

#include "heap/arena.h"

#include <sys/mman.h>

static bool out_of_memory;

/* The replacement is not part of the library that unit tests link. */
#define gca_map_table(bytes) (out_of_memory ? NULL : gca_map_table(bytes))
#define mremap(...) (out_of_memory ? MAP_FAILED : mremap(__VA_ARGS__))
/* NOLINTBEGIN(bugprone-suspicious-include) */
#include "adapters/libgc-abi/records.c"
#include "adapters/libgc-abi/vector.c"
/* NOLINTEND(bugprone-suspicious-include) */

#define KEYS 20000
#define CYCLES 20

struct entry {
    struct record record;
    uint64_t value;
};

static struct records table;
static struct {
    uint64_t value; /* 0 if the key is absent */
    bool recent;
} model[KEYS];
static uintptr_t key_step;

static void *key_of(size_t number)
{
    return (void *)((number + 1) * key_step); /* NOLINT(performance-no-int-to-ptr) */
}

static size_t number_of(const struct entry *entry)
{
    return (uintptr_t)entry->record.key / key_step - 1;
}

static void start(uintptr_t step)
{
    if (table.slots)
        munmap(table.slots, table.slot_count * sizeof(*table.slots));
    if (table.array.items)
        munmap(table.array.items, table.array.mapped_bytes);
    table = (struct records){.array.item_bytes = sizeof(struct entry)};
    memset(model, 0, sizeof(model));
    key_step = step;
    out_of_memory = false;
}

static bool put(size_t number, uint64_t value)
{
    bool known;
    struct entry *entry = records_put(&table, key_of(number), &known);

    if (!entry) {
        assert_true(out_of_memory && !model[number].value);
        return false;
    }
    assert_int_equal(known ? entry->value : 0, model[number].value);
    entry->value = model[number].value = value;
    return model[number].recent = true;
}

static void drop(size_t number)
{
    struct entry *entry = records_find(&table, key_of(number));

    assert_int_equal(entry ? entry->value : 0, model[number].value);
    if (entry)
        records_remove(&table, &entry->record);
    model[number].value = model[number].recent = 0;
}

/* A collection must see every recent record. It may see old ones only after a lack of memory. */
static void collect(uint64_t *seed, bool full, uint64_t percent_dying)
{
    size_t count = 0;

    records_check(&table);
    RECORDS_FOR_EACH(struct entry, entry, &table, full) {
        size_t number = number_of(entry);

        assert_int_equal(entry->value, model[number].value);
        assert_true(full || out_of_memory || model[number].recent);
        model[number].recent = false;
        if (random_below(seed, 100) < percent_dying)
            drop(number);
    }
    records_age(&table);
    records_check(&table);
    for (size_t number = 0; number < KEYS; number++) {
        assert_false(model[number].recent);
        count += model[number].value != 0;
    }
    assert_int_equal(records_count(&table), count);
}

TEST(the_table_agrees_with_the_model)
{
    static const uintptr_t steps[] = {1, 8, 48, 4096, UINT64_C(1) << 32};
    uint64_t seed = random_seed();

    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        start(steps[i]);
        for (int cycle = 0; cycle < CYCLES; cycle++) {
            uint64_t keys = KEYS >> random_below(&seed, 6), puts = random_below(&seed, 130);

            out_of_memory = random_below(&seed, 4) == 0;
            for (uint64_t left = random_below(&seed, 2 * keys); left; left--)
                if (random_below(&seed, 100) < puts)
                    put(random_below(&seed, keys), left);
                else
                    drop(random_below(&seed, keys));
            collect(&seed, random_below(&seed, 3) == 0, random_below(&seed, 130));
        }
    }
}

TEST(without_memory_a_removal_makes_room_and_an_old_record_can_become_recent)
{
    uint64_t seed = random_seed();

    /* The index runs out first, or else the array. */
    for (size_t first = 1; first < KEYS / 2; first *= 2) {
        size_t count = 0;

        start(16);
        while (put(count, 1))
            out_of_memory = ++count >= first;
        drop(0);
        assert_true(put(count, 1));
        collect(&seed, false, 0);
        assert_true(put(count / 2, 2));
        collect(&seed, false, 0);
    }
}

static size_t used_bytes(void)
{
    return table.array.count * sizeof(struct entry) + table.slot_count * sizeof(*table.slots);
}

TEST(a_link_costs_no_more_than_in_libgc_and_memory_is_given_back)
{
    const size_t libgc_bytes = 40, fixed_bytes = 32 * KIB;
    uint64_t seed = random_seed();

    start(16);
    for (size_t i = 0; i < 10 * (size_t)KEYS; i++) {
        if (i >= KEYS)
            drop(random_below(&seed, i % KEYS + 1));
        put(i % KEYS, 1);
        assert_true(used_bytes() <= min_u64(i, KEYS) * libgc_bytes + fixed_bytes);
    }
    collect(&seed, true, 100);
    collect(&seed, true, 100);
    assert_int_equal(table.array.mapped_bytes, MAPPED_MIN);
    assert_int_equal(table.slot_count, SLOTS_MIN);
}

RUN_TESTS(T(the_table_agrees_with_the_model),
          T(without_memory_a_removal_makes_room_and_an_old_record_can_become_recent),
          T(a_link_costs_no_more_than_in_libgc_and_memory_is_given_back))
