/* The list and the hash table of ephemerons that wait for their keys. */
#include "collectors/marksweep/ephemerons.h"

/* In an ephemeron's `link` while it waits, so that scanning it twice does not list it twice. */
#define WAITING 1U

/* 2^64 divided by the golden ratio, for multiplicative hashing. */
#define HASH_MULTIPLIER UINT64_C(0x9e3779b97f4a7c15)

static struct gca_ephemeron **bucket_of(const struct gca_pending_ephemerons *pending,
                                        const char *cell)
{
    return &pending->buckets[(uintptr_t)cell * HASH_MULTIPLIER >> 32 & (pending->bucket_count - 1)];
}

static void push(struct gca_ephemeron **list, struct gca_ephemeron *ephemeron)
{
    ephemeron->next_pending = __atomic_exchange_n(list, ephemeron, __ATOMIC_RELAXED);
}

static struct gca_ephemeron *pop(struct gca_ephemeron **list)
{
    struct gca_ephemeron *ephemeron = *list;

    if (ephemeron) {
        *list = ephemeron->next_pending;
        ephemeron->next_pending = NULL;
        ephemeron->link = 0;
    }
    return ephemeron;
}

bool gca_pending_defer(struct gca_pending_ephemerons *pending, struct gca_ephemeron *ephemeron)
{
    const struct gca_block_table *table = pending->table;
    /* Another thread may set the key during incremental marking. So a waiting ephemeron is judged
     * again, by the key that it has when the index is made. */
    const char *key = __atomic_load_n(&ephemeron->key, __ATOMIC_ACQUIRE);

    if (!gca_arena_holds(table->arena, key) || !gca_is_unmarked(table, key))
        return false;
    if (__atomic_exchange_n(&ephemeron->link, WAITING, __ATOMIC_RELAXED) != WAITING)
        push(pending->buckets ? bucket_of(pending, gca_cell_at(table, key).start)
                              : &pending->waiting,
             ephemeron);
    return true;
}

void gca_pending_discard(struct gca_pending_ephemerons *pending)
{
    while (pop(&pending->waiting))
        continue;
}

size_t gca_pending_count(const struct gca_pending_ephemerons *pending)
{
    size_t count = 0;

    for (const struct gca_ephemeron *one = pending->waiting; one; one = one->next_pending)
        count++;
    return count;
}

void gca_pending_begin_index(struct gca_pending_ephemerons *pending, struct gca_ephemeron **buckets,
                             size_t bucket_count)
{
    pending->buckets = buckets;
    pending->bucket_count = bucket_count;
    for (struct gca_ephemeron *ephemeron; (ephemeron = pop(&pending->waiting));)
        if (!gca_pending_defer(pending, ephemeron))
            push(&pending->ready, ephemeron);
}

void gca_pending_note_marked(struct gca_pending_ephemerons *pending, const char *cell)
{
    for (struct gca_ephemeron **link = bucket_of(pending, cell); *link;)
        if (gca_cell_at(pending->table, (*link)->key).start == cell)
            push(&pending->ready, pop(link));
        else
            link = &(*link)->next_pending;
}

struct gca_ephemeron *gca_pending_take_ready(struct gca_pending_ephemerons *pending)
{
    return pop(&pending->ready);
}

void gca_pending_end_index(struct gca_pending_ephemerons *pending, bool marking_is_complete)
{
    struct gca_ephemeron **buckets = pending->buckets;

    pending->buckets = NULL;
    pending->waiting = pending->ready;
    pending->ready = NULL;
    for (size_t i = 0; i < pending->bucket_count; i++)
        for (struct gca_ephemeron *ephemeron; (ephemeron = pop(&buckets[i]));)
            if (marking_is_complete)
                ephemeron->key = ephemeron->value = NULL;
            else
                gca_pending_defer(pending, ephemeron);
}
