/* Keeps records in a tsearch tree and on their lists. */
#include "adapters/libgc-abi/records.h"

#include <search.h>
#include <stdlib.h>

static int by_key(const void *a, const void *b)
{
    const struct record *first = a, *second = b;

    return first->key == second->key ? 0 : (uintptr_t)first->key < (uintptr_t)second->key ? -1 : 1;
}

struct record *records_find(const struct records *records, void *key)
{
    struct record **found = tfind(&(struct record){.key = key}, &records->tree, by_key);

    return found ? *found : NULL;
}

void record_move(struct record *record, struct record_list *to)
{
    LIST_REMOVE(record, node);
    LIST_INSERT_HEAD(to, record, node);
}

struct record *records_put(struct records *records, void *key, size_t bytes)
{
    struct record *record = records_find(records, key);

    if (record) {
        record_move(record, &records->recent);
    } else if ((record = calloc(1, bytes))) {
        record->key = key;
        if (!tsearch(record, &records->tree, by_key)) {
            free(record);
            return NULL;
        }
        LIST_INSERT_HEAD(&records->recent, record, node);
    }
    return record;
}

void records_remove(struct records *records, struct record *record)
{
    tdelete(record, &records->tree, by_key);
    LIST_REMOVE(record, node);
}

bool records_delete(struct records *records, struct record *record)
{
    if (!record)
        return false;
    records_remove(records, record);
    free(record);
    return true;
}

struct record_list *records_threatened(struct records *records, bool threatens_old)
{
    while (threatens_old && !LIST_EMPTY(&records->old))
        record_move(LIST_FIRST(&records->old), &records->recent);
    return &records->recent;
}
