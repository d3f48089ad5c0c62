/* Keeps the added ranges in an array, and threads' results in a table of records. */
#include "adapters/libgc-abi/roots.h"

#include "adapters/libgc-abi/records.h"
#include "system/error.h"

#include <stdlib.h>

#define FIRST_CAPACITY 8

struct range {
    char *start, *end;
};

struct result {
    struct record record; /* keyed by thread */
    void *value;
};

static struct range *ranges;
static size_t range_count, range_capacity;
static struct records results = {.array.item_bytes = sizeof(struct result)};

void abi_roots_add(void *start, void *end)
{
    ABI_LOCKED;

    for (size_t i = 0; i < range_count; i++)
        if (ranges[i].start == start) {
            ranges[i].end = (char *)end > ranges[i].end ? end : ranges[i].end;
            return;
        }
    if (range_count == range_capacity) {
        range_capacity = 2 * range_capacity + FIRST_CAPACITY;
        /* GC_add_roots cannot report failure, and to go on would free live objects. libgc aborts
         * here too. */
        if (!(ranges = reallocarray(ranges, range_capacity, sizeof(*ranges)))) {
            gca_warn("there is no memory for a range of roots");
            abort();
        }
    }
    ranges[range_count++] = (struct range){start, end};
}

void abi_roots_remove(uintptr_t start, uintptr_t end)
{
    ABI_LOCKED;

    for (size_t i = range_count; i--;)
        if ((uintptr_t)ranges[i].start >= start && (uintptr_t)ranges[i].end <= end)
            ranges[i] = ranges[--range_count];
}

static void *key_of(pthread_t thread)
{
    return (void *)thread; /* NOLINT(performance-no-int-to-ptr) */
}

static struct result *result_of(struct record *record)
{
    return (struct result *)(void *)record;
}

void abi_roots_set_result(pthread_t thread, void *value)
{
    ABI_LOCKED;
    struct record *record = records_find(&results, key_of(thread));
    bool known;

    if (record)
        records_remove(&results, record);
    if (abi_cell_at(value).block && (record = records_put(&results, key_of(thread), &known)))
        result_of(record)->value = value;
}

void abi_roots_drop_result(pthread_t thread, const void *value)
{
    ABI_LOCKED;
    struct record *record = records_find(&results, key_of(thread));

    if (record && result_of(record)->value == value)
        records_remove(&results, record);
}

void abi_roots_mark(struct gca_marker *marker)
{
    for (size_t i = 0; i < range_count; i++)
        gca_mark_ambiguous(marker, ranges[i].start, ranges[i].end);
    RECORDS_FOR_EACH(struct result, result, &results, true)
        gca_mark_pointer(marker, result->value);
}
