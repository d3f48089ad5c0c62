/* Keeps the lists of ephemerons that wait for their keys. */
#include "collectors/copying/ephemerons.h"

/* The ephemeron that an awaited header, or another ephemeron's `link`, refers to. */
static struct gca_ephemeron *ephemeron_at(const struct gca_evacuator *evacuator, uint64_t word)
{
    return (struct gca_ephemeron *)(void *)(evacuator->arena->base + (word & ~GCA_AWAITED));
}

static void make_ready(struct gca_evacuator *evacuator, struct gca_ephemeron *ephemeron)
{
    ephemeron->link = evacuator->ready;
    evacuator->ready = gca_offset_of(evacuator->arena, ephemeron);
}

void gca_ephemeron_await(struct gca_evacuator *evacuator, struct gca_ephemeron *ephemeron)
{
    if (!gca_evacuator_is_unreached(evacuator, ephemeron->key)) {
        make_ready(evacuator, ephemeron);
        return;
    }
    uint64_t *header = gca_header(ephemeron->key);
    ephemeron->link = *header;
    *header = gca_offset_of(evacuator->arena, ephemeron) | GCA_AWAITED;
    ephemeron->next_pending = evacuator->pending;
    evacuator->pending = ephemeron;
}

void gca_ephemerons_wake(struct gca_evacuator *evacuator, char *key)
{
    EVACUATOR_LOCKED(evacuator);
    uint64_t header = __atomic_load_n(gca_header(key), __ATOMIC_RELAXED);

    /* Another tracer may have woken them, and even copied the key. */
    if (!gca_is_awaited(header))
        return;
    do {
        struct gca_ephemeron *ephemeron = ephemeron_at(evacuator, header);

        header = ephemeron->link;
        make_ready(evacuator, ephemeron);
    } while (gca_is_awaited(header));
    __atomic_store_n(gca_header(key), header, __ATOMIC_RELEASE);
}

struct gca_ephemeron *gca_ephemeron_next_ready(struct gca_evacuator *evacuator)
{
    if (!evacuator->ready)
        return NULL;
    struct gca_ephemeron *ephemeron = ephemeron_at(evacuator, evacuator->ready);
    evacuator->ready = ephemeron->link;
    return ephemeron;
}

void gca_ephemerons_clear(struct gca_evacuator *evacuator)
{
    for (; evacuator->pending; evacuator->pending = evacuator->pending->next_pending) {
        struct gca_ephemeron *ephemeron = evacuator->pending;

        if (!gca_evacuator_is_unreached(evacuator, ephemeron->key))
            continue;
        /* Restore the key's header, since the key may yet be revived for its finalizer. */
        for (uint64_t *header = gca_header(ephemeron->key); gca_is_awaited(*header);)
            *header = ephemeron_at(evacuator, *header)->link;
        ephemeron->key = ephemeron->value = NULL;
    }
}
