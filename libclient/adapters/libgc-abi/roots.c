/* Keeps threads' results in a table of records, and marks from them and from the other roots. */
#include "adapters/libgc-abi/roots.h"

#include "adapters/libgc-abi/other_roots.h"
#include "adapters/libgc-abi/records.h"
#include "adapters/libgc-abi/static_roots.h"

struct result {
    struct record record; /* keyed by thread */
    void *value;
    unsigned unjoined; /* a joiner may be overtaken by the next thread with the same identifier */
    bool suspended;
} __attribute__((aligned(4 * sizeof(void *))));

static struct records results = RECORDS_OF(struct result);

static struct result *result_of(struct record *record)
{
    return (struct result *)(void *)record;
}

void abi_roots_set_result(pthread_t thread, void *value)
{
    ABI_LOCKED;
    bool known;
    struct record *record = records_put(&results, abi_thread_id(thread), &known);

    if (!record)
        return;
    result_of(record)->unjoined = known ? result_of(record)->unjoined + 1 : 1;
    result_of(record)->value = value;
    result_of(record)->suspended = false;
}

bool *abi_roots_suspension_of_exited(pthread_t thread)
{
    struct record *record = records_find(&results, abi_thread_id(thread));

    return record ? &result_of(record)->suspended : NULL;
}

void abi_roots_drop_result(pthread_t thread)
{
    ABI_LOCKED;
    struct record *record = records_find(&results, abi_thread_id(thread));

    if (record && --result_of(record)->unjoined == 0)
        records_remove(&results, record);
}

void abi_roots_mark(struct gca_marker *marker)
{
    abi_other_roots_mark(marker);
    abi_static_roots_mark_added(marker);
    RECORDS_FOR_EACH(struct result, result, &results, true)
        gca_mark_pointer(marker, result->value);
}
