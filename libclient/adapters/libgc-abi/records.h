/*
 * A table of records that are keyed by an address, such as finalizers.
 *
 * The records lie in one array, in the order in which they were last put. A full collection
 * therefore reads memory sequentially, and a partial one reads only the end of the array:
 *
 *     0                      old_count               array.count
 *     | survived a collection | put since the last one |
 *
 * Removing a record leaves a hole, which compaction closes later. An open-addressing index finds
 * records by key. Nothing here calls malloc, so a collection may use all of it.
 */
#pragma once

#include "adapters/libgc-abi/vector.h"

/* The first member of each kind of record. */
struct record {
    void *key; /* NULL in a hole */
};

struct records {
    struct vector array;
    size_t old_count;
    size_t holes, old_holes; /* in the whole array, and among its first `old_count` items */

    uint32_t *slots;   /* the index */
    size_t slot_count; /* 0, or a power of two */
    size_t used_slots; /* those that name a record, or once did */
};

/* An empty table. The size of `type` must be a power of two, or this does not compile. */
#define RECORDS_OF(type)                                                                           \
    {                                                                                              \
        .array.item_bytes =                                                                        \
            sizeof(char[sizeof(type) & (sizeof(type) - 1) ? -1 : (int)sizeof(type)])               \
    }

/* Returns NULL if there is none. A record stays in place until records_put or records_age. */
void *records_find(const struct records *records, const void *key);

/*
 * Makes the record with this key recent, or adds one whose other members are undefined. `known`
 * says which. Returns NULL if there is no memory for a new one. The key must not be NULL.
 */
void *records_put(struct records *records, void *key, bool *known);

/* Moves no other record, so it is safe within RECORDS_FOR_EACH. */
void records_remove(struct records *records, struct record *record);

/* At the end of a collection: makes all records old, closes holes and gives memory back. */
void records_age(struct records *records);

/* The index names exactly the records of the array, and the counts are right. */
void records_check(const struct records *records);

static inline size_t records_count(const struct records *records)
{
    return records->array.count - records->holes;
}

/* Visits the recent records, and with `old_too` all. Their `type` starts with a `record`. */
/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are parts of a declaration. */
#define RECORDS_FOR_EACH(type, entry, records, old_too)                                            \
    for (type *first_ = (void *)(records)->array.items,                                            \
              *end_ = first_ ? first_ + (records)->array.count : NULL,                             \
              *entry = first_ && !(old_too) ? first_ + (records)->old_count : first_;              \
         entry != end_; entry++)                                                                   \
        if (entry->record.key)
/* NOLINTEND(bugprone-macro-parentheses) */
