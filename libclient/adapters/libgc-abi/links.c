/* Disappearing links. Short ones are cleared before finalizers revive anything, long ones after. */
#include "adapters/libgc-abi/abi.h"

#include "adapters/libgc-abi/records.h"

#include <stdlib.h>

/* libgc's results. */
enum {
    SUCCESS,
    DUPLICATE,
    NO_MEMORY,
    NOT_FOUND = 4,
};

struct link {
    struct record record; /* by the link's own address */
    const void *object;
};

static struct records short_links, long_links;

static struct link *link_of(struct record *record)
{
    return (struct link *)(void *)record;
}

static void clear_dead(struct records *links, bool all)
{
    for (struct record *record = LIST_FIRST(records_threatened(links, all)), *next; record;
         record = next) {
        next = LIST_NEXT(record, link);
        if (gca_is_unmarked(abi.gc, link_of(record)->object)) {
            *(void **)record->key = NULL;
            record_move(record, &links->ended);
        }
    }
}

/* A link ends with the object that it is part of. */
static void age(struct records *links)
{
    for (struct record *record; (record = LIST_FIRST(&links->fresh));)
        record_move(record, gca_is_unmarked(abi.gc, record->key) ? &links->ended : &links->old);
}

void abi_links_clear_short(bool all)
{
    clear_dead(&short_links, all);
}

void abi_links_settle(bool all)
{
    clear_dead(&long_links, all);
    age(&short_links);
    age(&long_links);
}

static bool drop(struct records *links, struct record *record)
{
    bool found = record != NULL;

    if (found)
        records_remove(links, record);
    free(record);
    return found;
}

void abi_links_tidy(void)
{
    while (drop(&short_links, LIST_FIRST(&short_links.ended)) ||
           drop(&long_links, LIST_FIRST(&long_links.ended)))
        continue;
}

static int add(struct records *links, void **place, const void *object)
{
    bool known = records_find(links, place);
    struct record *record = records_renew(links, place, sizeof(struct link));

    if (!record)
        return NO_MEMORY;
    link_of(record)->object = object;
    return known ? DUPLICATE : SUCCESS;
}

static int move(struct records *links, void **from, void **to)
{
    struct record *record = records_find(links, from);

    if (!record || from == to)
        return record ? SUCCESS : NOT_FOUND;
    if (records_find(links, to))
        return DUPLICATE;
    int result = add(links, to, link_of(record)->object);
    if (result == SUCCESS)
        drop(links, record);
    return result;
}

#define LINKS(registrar, kind, links)                                                              \
    int GC_##registrar(void **place, const void *object)                                           \
    {                                                                                              \
        OR_LIBGC(registrar, place, object);                                                        \
        ABI_CALL;                                                                                  \
        abi_stock_note_registration(false);                                                        \
        return add(&(links), place, object);                                                       \
    }                                                                                              \
    int GC_move_##kind(void **from, void **to)                                                     \
    {                                                                                              \
        OR_LIBGC(move_##kind, from, to);                                                           \
        ABI_CALL;                                                                                  \
        return move(&(links), from, to);                                                           \
    }                                                                                              \
    int GC_unregister_##kind(void **place)                                                         \
    {                                                                                              \
        OR_LIBGC(unregister_##kind, place);                                                        \
        ABI_CALL;                                                                                  \
        return drop(&(links), records_find(&(links), place));                                      \
    }

LINKS(general_register_disappearing_link, disappearing_link, short_links)
LINKS(register_long_link, long_link, long_links)

int GC_register_disappearing_link(void **place)
{
    OR_LIBGC(register_disappearing_link, place);
    return GC_general_register_disappearing_link(place, GC_base(place));
}
