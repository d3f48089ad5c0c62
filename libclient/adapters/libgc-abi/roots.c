/* Keeps threads' results in a table of records, and marks from them and from the other roots. */
#include "adapters/libgc-abi/roots.h"

#include "adapters/libgc-abi/other_roots.h"
#include "adapters/libgc-abi/records.h"
#include "adapters/libgc-abi/static_roots.h"

struct result {
    struct record record; /* keyed by thread */
    void *value;
};

static struct records results = {.array.item_bytes = sizeof(struct result)};

static struct result *result_of(struct record *record)
{
    return (struct result *)(void *)record;
}

void abi_roots_set_result(pthread_t thread, void *value)
{
    ABI_LOCKED;
    struct record *record = records_find(&results, abi_thread_id(thread));
    bool known;

    if (record)
        records_remove(&results, record);
    if (abi_cell_at(value).block && (record = records_put(&results, abi_thread_id(thread), &known)))
        result_of(record)->value = value;
}

void abi_roots_drop_result(pthread_t thread, const void *value)
{
    ABI_LOCKED;
    struct record *record = records_find(&results, abi_thread_id(thread));

    if (record && result_of(record)->value == value)
        records_remove(&results, record);
}

void abi_roots_mark(struct gca_marker *marker)
{
    abi_other_roots_mark(marker);
    abi_static_roots_mark_added(marker);
    RECORDS_FOR_EACH(struct result, result, &results, true)
        gca_mark_pointer(marker, result->value);
}
