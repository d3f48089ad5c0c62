/* Records links, and clears those whose objects are unmarked. */
#include "adapters/libgc-abi/links.h"

#include "adapters/libgc-abi/heap.h"
#include "adapters/libgc-abi/records.h"

struct entry {
    struct record record; /* keyed by the link's own address */
    const void *object;
};

static struct records tables[] = {
    [ABI_SHORT_LINK] = RECORDS_OF(struct entry),
    [ABI_LONG_LINK] = RECORDS_OF(struct entry),
};

int abi_links_add(enum abi_link_kind kind, void **link, const void *object)
{
    bool known;
    struct entry *entry;

    /* An optimized libgc accepts this, and fails only if the object dies. */
    if (!link)
        return ABI_SUCCESS;
    if (!(entry = records_put(&tables[kind], link, &known)))
        return ABI_NO_MEMORY;
    entry->object = object;
    return known ? ABI_DUPLICATE : ABI_SUCCESS;
}

int abi_links_move(enum abi_link_kind kind, void **from, void **to)
{
    struct entry *entry = records_find(&tables[kind], from);

    if (!entry)
        return ABI_NOT_FOUND;
    if (from == to)
        return ABI_SUCCESS;
    if (records_find(&tables[kind], to))
        return ABI_DUPLICATE;
    /* Callers do not expect a move to fail. This one cannot: the hole is room for the new record.
     */
    const void *object = entry->object;
    records_remove(&tables[kind], &entry->record);
    return abi_links_add(kind, to, object);
}

bool abi_links_remove(enum abi_link_kind kind, void **link)
{
    struct record *record = records_find(&tables[kind], link);

    if (record)
        records_remove(&tables[kind], record);
    return record;
}

void abi_links_clear_dead(enum abi_link_kind kind, bool threatens_old)
{
    RECORDS_FOR_EACH(struct entry, entry, &tables[kind], threatens_old) {
        if (abi_is_unmarked(entry->object)) {
            *(void **)entry->record.key = NULL;
            records_remove(&tables[kind], &entry->record);
        }
    }
}

/* A link outside the heap is never unmarked. */
void abi_links_age(bool threatens_old)
{
    for (struct records *links = tables; links < tables + COUNT_OF(tables); links++) {
        RECORDS_FOR_EACH(struct entry, entry, links, threatens_old) {
            if (abi_is_unmarked(entry->record.key))
                records_remove(links, &entry->record);
        }
        records_age(links);
    }
}

void abi_links_print(enum abi_link_kind kind)
{
    RECORDS_FOR_EACH(struct entry, entry, &tables[kind], true) {
        abi_real.printf("Object: %p, link: %p\n", entry->object, entry->record.key);
    }
}
