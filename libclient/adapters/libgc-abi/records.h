/*
 * Records about objects, found by an address. They are listed by age, so that a collection of new
 * objects looks only at new records. A collection moves records between lists and does no more,
 * because a halted thread may hold malloc's lock.
 */
#pragma once

#include "system/base.h"

#include <sys/queue.h>

/* The first member of a record. */
struct record {
    LIST_ENTRY(record) link;
    void *key;
};

LIST_HEAD(record_list, record);

struct records {
    void *tree;
    struct record_list fresh, old;
    struct record_list ended; /* by a collection, and still in the tree */
};

struct record *records_find(const struct records *records, void *key);

/* The record with this key, which now counts as new; or a zeroed one of `bytes`; or NULL. */
struct record *records_renew(struct records *records, void *key, size_t bytes);

/* The caller frees it. */
void records_remove(struct records *records, struct record *record);

/* The list of all that a collection must look at. */
struct record_list *records_threatened(struct records *records, bool all);

void record_move(struct record *record, struct record_list *to);
