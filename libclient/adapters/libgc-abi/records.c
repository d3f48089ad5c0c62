/*
 * Keeps the array of records and its index in step.
 *
 * With 2^k slots, the low k bits of a slot hold a record's position plus FIRST_POSITION. The other
 * bits hold part of the key's hash, so that a search seldom reads a record that it does not want.
 */
#include "adapters/libgc-abi/records.h"

#include "heap/arena.h"
#include "system/check.h"

#include <string.h>
#include <sys/mman.h>

enum {
    EMPTY,   /* a search ends here */
    VACATED, /* a search goes on, and an insertion may take the slot */
    FIRST_POSITION,
};

#define SLOTS_MIN 1024U               /* one page */
#define SLOTS_MAX (UINT64_C(1) << 32) /* a position must fit in a slot */

/* The index is rebuilt when more than 1 - 1/DIVISOR of its slots are used. */
#define EMPTY_SLOTS_DIVISOR 4
/* A rebuilt index has at least this many slots for each record, and fewer than twice as many. */
#define SLOTS_PER_RECORD 2
/* The index shrinks once it is this many times larger than a rebuilt one would be. */
#define SHRINK_FACTOR 4
/* The whole array is compacted when more than 1/DIVISOR of it is holes. A record of 32 bytes then
 * costs at most 37, and 16 in the index; libgc needs 48 and 8. */
#define HOLES_DIVISOR 8

/*
 * Programs register objects in about the order of their addresses. So keys that differ only in
 * these bits, the number of a granule within 4 KiB, get neighbouring slots and share cache lines. A
 * search steps over such a run at once. The step is odd, so it reaches every slot.
 */
#define RUN_SHIFT 4
#define RUN_MASK ((uintptr_t)0xff0)
#define PROBE_STEP ((RUN_MASK >> RUN_SHIFT) + 2)

/* 2^64 divided by the golden ratio, for Fibonacci hashing. */
#define HASH_MULTIPLIER UINT64_C(0x9e3779b97f4a7c15)

struct probe {
    uint32_t at, mask;
    uint32_t tag; /* the bits above `mask` in the key's slot */
};

static inline struct probe probe_for(const struct records *records, const void *key)
{
    uint32_t mask = (uint32_t)(records->slot_count - 1);
    uint64_t hash = ((uintptr_t)key & ~RUN_MASK) * HASH_MULTIPLIER;

    hash = (hash ^ hash >> 32) * HASH_MULTIPLIER;
    uint32_t high = (uint32_t)(hash >> 32);
    uint32_t within_run = (uint32_t)(((uintptr_t)key & RUN_MASK) >> RUN_SHIFT);
    return (struct probe){(high + within_run) & mask, mask, high & ~mask};
}

static inline void advance(struct probe *probe)
{
    probe->at = (uint32_t)(probe->at + PROBE_STEP) & probe->mask;
}

static inline uint32_t slot_value(struct probe probe, size_t position)
{
    return probe.tag | (uint32_t)(position + FIRST_POSITION);
}

static inline struct record *record_at(const struct records *records, size_t position)
{
    return vector_at(&records->array, position);
}

static inline size_t position_in(struct probe probe, uint32_t value)
{
    return (value & probe.mask) - FIRST_POSITION;
}

/* Leaves the probe at the key's slot. If there is none, it returns NULL and leaves the probe at the
 * first slot that the key may take. */
static inline struct record *search(const struct records *records, const void *key,
                                    struct probe *probe)
{
    const uint32_t *vacated = NULL;

    for (uint32_t value; (value = records->slots[probe->at]) != EMPTY; advance(probe)) {
        if (value == VACATED)
            vacated = vacated ? vacated : &records->slots[probe->at];
        else if ((value & ~probe->mask) == probe->tag &&
                 record_at(records, position_in(*probe, value))->key == key)
            return record_at(records, position_in(*probe, value));
    }
    if (vacated)
        probe->at = (uint32_t)(vacated - records->slots);
    return NULL;
}

/* Finds the slot of a record that is in the table, and reads no other record. */
static inline struct probe locate(const struct records *records, size_t position)
{
    struct probe probe = probe_for(records, record_at(records, position)->key);

    while (records->slots[probe.at] != slot_value(probe, position))
        advance(&probe);
    return probe;
}

/* Closes the holes from `start` on, which is 0 or `old_count`. */
static void compact(struct records *records, size_t start, bool updates_index)
{
    size_t kept = start, count = records->array.count;

    if (records->holes == (start ? records->old_holes : 0))
        return;
    for (size_t position = start; position < count; position++) {
        if (!record_at(records, position)->key)
            continue;
        if (kept < position && updates_index) {
            struct probe probe = locate(records, position);

            records->slots[probe.at] = slot_value(probe, kept);
        }
        if (kept < position)
            memcpy(record_at(records, kept), record_at(records, position),
                   records->array.item_bytes);
        kept++;
    }
    if (!start) {
        records->old_count -= records->old_holes;
        records->old_holes = 0;
    }
    records->holes = records->old_holes;
    records->array.count = kept;
}

static size_t slots_for(size_t count)
{
    size_t slots = SLOTS_MIN;

    while (slots < count * SLOTS_PER_RECORD && slots < SLOTS_MAX)
        slots *= 2;
    return slots;
}

/* Closes all holes and indexes the records anew, in the present index if no other can be had. */
static void rebuild(struct records *records, size_t slot_count)
{
    uint32_t *slots =
        slot_count == records->slot_count ? NULL : gca_map_table(slot_count * sizeof(*slots));

    if (slots) {
        if (records->slots)
            munmap(records->slots, records->slot_count * sizeof(*slots));
        records->slots = slots;
        records->slot_count = slot_count;
    }
    if (!records->slots)
        return;
    /* Also for a new mapping, each of whose pages would otherwise fault on a read and a write. */
    memset(records->slots, EMPTY, records->slot_count * sizeof(*slots));
    compact(records, 0, false);
    for (size_t position = 0; position < records->array.count; position++) {
        struct probe probe = probe_for(records, record_at(records, position)->key);

        while (records->slots[probe.at] != EMPTY)
            advance(&probe);
        records->slots[probe.at] = slot_value(probe, position);
    }
    records->used_slots = records->array.count;
}

/* The limit on the array's length also makes every position fit in a slot. */
static bool has_room(const struct records *records)
{
    return max_u64(records->used_slots, records->array.count) <
           records->slot_count - records->slot_count / EMPTY_SLOTS_DIVISOR;
}

static bool has_many_holes(const struct records *records)
{
    return records->holes > records->array.count / HOLES_DIVISOR;
}

static void make_hole(struct records *records, size_t position)
{
    record_at(records, position)->key = NULL;
    records->holes++;
    records->old_holes += position < records->old_count;
}

void *records_find(const struct records *records, const void *key)
{
    if (!records->slots)
        return NULL;
    struct probe probe = probe_for(records, key);
    return search(records, key, &probe);
}

/* Compaction moves no slot, so a probe stays valid. */
static struct record *push(struct records *records)
{
    struct record *record = vector_push(&records->array);

    if (record)
        return record;
    compact(records, 0, true);
    return vector_push(&records->array);
}

/* Moves an old record to the end. Failing that, it and all after it count as recent. */
static void *renew(struct records *records, struct probe probe)
{
    size_t position = position_in(probe, records->slots[probe.at]);
    void *copy = has_room(records) ? vector_push(&records->array) : NULL;

    if (!copy) {
        while (records->old_count > position)
            records->old_holes -= !record_at(records, --records->old_count)->key;
        return record_at(records, position);
    }
    memcpy(copy, record_at(records, position), records->array.item_bytes);
    make_hole(records, position);
    records->slots[probe.at] = slot_value(probe, records->array.count - 1);
    return copy;
}

void *records_put(struct records *records, void *key, bool *known)
{
    *known = false;
    if (!has_room(records))
        rebuild(records, max_u64(slots_for(records_count(records)), records->slot_count));
    else if (records->holes > SLOTS_MIN && has_many_holes(records))
        compact(records, 0, true);
    if (!records->slots)
        return NULL;

    struct probe probe = probe_for(records, key);
    struct record *record = search(records, key, &probe);
    uint32_t *slot = &records->slots[probe.at];

    if (record) {
        *known = true;
        return position_in(probe, *slot) < records->old_count ? renew(records, probe) : record;
    }
    if (!has_room(records) || !(record = push(records)))
        return NULL;
    record->key = key;
    records->used_slots += *slot == EMPTY;
    *slot = slot_value(probe, records->array.count - 1);
    return record;
}

void records_remove(struct records *records, struct record *record)
{
    size_t position = (size_t)((char *)record - records->array.items) >>
                      __builtin_ctzll(records->array.item_bytes);
    struct probe probe = locate(records, position);
    uint32_t *slot = &records->slots[probe.at];

    /* No search needs to pass a slot whose successor is empty. */
    advance(&probe);
    *slot = records->slots[probe.at] == EMPTY ? EMPTY : VACATED;
    records->used_slots -= *slot == EMPTY;
    make_hole(records, position);
}

/* The next cycle will probably need as much room as the one that has ended. */
void records_age(struct records *records)
{
    size_t peak = records->array.count;

    compact(records, records->old_count, true);
    if (slots_for(peak) * SHRINK_FACTOR <= records->slot_count)
        rebuild(records, slots_for(peak));
    else if (has_many_holes(records))
        compact(records, 0, true);
    records->old_count = records->array.count;
    vector_trim(&records->array, peak);
}

void records_check(const struct records *records)
{
    size_t holes = 0, old_holes = 0, used_slots = 0, full_slots = 0;

    GCA_CHECK(!(records->array.item_bytes & (records->array.item_bytes - 1)));
    GCA_CHECK(records->old_count <= records->array.count);
    for (size_t position = 0; position < records->array.count; position++) {
        const struct record *record = record_at(records, position);

        GCA_CHECK(!record->key || records_find(records, record->key) == record);
        holes += !record->key;
        old_holes += !record->key && position < records->old_count;
    }
    for (size_t at = 0; at < records->slot_count; at++) {
        used_slots += records->slots[at] != EMPTY;
        full_slots += records->slots[at] >= FIRST_POSITION;
    }
    GCA_CHECK(holes == records->holes && old_holes == records->old_holes);
    GCA_CHECK(used_slots == records->used_slots && full_slots == records_count(records));
}
