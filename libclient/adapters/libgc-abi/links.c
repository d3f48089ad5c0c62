/* Records links, and clears those whose objects are unmarked. */
#include "adapters/libgc-abi/links.h"

#include "adapters/libgc-abi/heap.h"
#include "adapters/libgc-abi/records.h"

struct entry {
    struct record record; /* keyed by the link's own address */
    const void *object;
};

static struct records tables[ABI_LONG_LINK + 1];

static struct entry *entry_of(struct record *record)
{
    return (struct entry *)(void *)record;
}

int abi_links_add(enum abi_link_kind kind, void **link, const void *object)
{
    bool known = records_find(&tables[kind], link);
    struct record *record = records_put(&tables[kind], link, sizeof(struct entry));

    if (!record)
        return ABI_NO_MEMORY;
    entry_of(record)->object = object;
    return known ? ABI_DUPLICATE : ABI_SUCCESS;
}

int abi_links_move(enum abi_link_kind kind, void **from, void **to)
{
    struct record *record = records_find(&tables[kind], from);

    if (!record)
        return ABI_NOT_FOUND;
    if (from == to)
        return ABI_SUCCESS;
    if (records_find(&tables[kind], to))
        return ABI_DUPLICATE;
    int status = abi_links_add(kind, to, entry_of(record)->object);
    if (status == ABI_SUCCESS)
        records_delete(&tables[kind], record);
    return status;
}

bool abi_links_remove(enum abi_link_kind kind, void **link)
{
    return records_delete(&tables[kind], records_find(&tables[kind], link));
}

void abi_links_clear_dead(enum abi_link_kind kind, bool threatens_old)
{
    struct records *links = &tables[kind];

    for (struct record *record = LIST_FIRST(records_threatened(links, threatens_old)), *next;
         record; record = next) {
        next = LIST_NEXT(record, node);
        if (abi_is_unmarked(entry_of(record)->object)) {
            *(void **)record->key = NULL;
            record_move(record, &links->expired);
        }
    }
}

/* A link that lies in a dead object expires with it. One outside the heap is never unmarked. */
void abi_links_age(void)
{
    for (struct records *links = tables; links < tables + COUNT_OF(tables); links++)
        for (struct record *record; (record = LIST_FIRST(&links->recent));)
            record_move(record, abi_is_unmarked(record->key) ? &links->expired : &links->old);
}

void abi_links_delete_expired(void)
{
    for (struct records *links = tables; links < tables + COUNT_OF(tables); links++)
        while (records_delete(links, LIST_FIRST(&links->expired)))
            continue;
}
