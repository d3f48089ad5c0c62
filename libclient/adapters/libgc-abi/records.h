/*
 * A table of records that are keyed by an address, such as finalizers. Records are also listed by
 * age, so that a collection of new objects looks only at new records. A collection only moves
 * records between the lists, and never frees one, because a suspended thread may hold malloc's
 * lock.
 */
#pragma once

#include "system/base.h"

#include <sys/queue.h>

/* The first member of each kind of record. */
struct record {
    LIST_ENTRY(record) node;
    void *key;
};

LIST_HEAD(record_list, record);

struct records {
    void *tree;                /* of all records, for tsearch */
    struct record_list recent; /* added since the last collection */
    struct record_list old;
    struct record_list expired; /* by a collection; to be removed once threads have resumed */
};

struct record *records_find(const struct records *records, void *key);

/* Finds the record with this key, or adds a zeroed one of `bytes`, and lists it as recent. Returns
 * NULL if there is no memory. */
struct record *records_put(struct records *records, void *key, size_t bytes);

/* The caller then owns the record. */
void records_remove(struct records *records, struct record *record);
/* Removes and frees a record. Returns false, and does nothing, for NULL. */
bool records_delete(struct records *records, struct record *record);

/* The list that a collection must examine. If old objects are threatened, old records join it. */
struct record_list *records_threatened(struct records *records, bool threatens_old);

void record_move(struct record *record, struct record_list *to);
