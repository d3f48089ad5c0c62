/* Keeps the lists of ephemerons that wait for their keys. */
#include "collectors/copying/ephemerons.h"

bool gca_ephemeron_await(struct gca_evacuator *evacuator, struct gca_ephemeron *ephemeron)
{
    if (!gca_evacuator_is_unreached(evacuator, ephemeron->key))
        return false;
    uint64_t *header = gca_header(ephemeron->key);
    ephemeron->link = *header;
    *header = gca_offset_of(evacuator->arena, ephemeron) | GCA_AWAITED;
    ephemeron->next_pending = evacuator->pending;
    evacuator->pending = ephemeron;
    return true;
}

void gca_ephemerons_wake(struct gca_evacuator *evacuator, char *key)
{
    uint64_t *header = gca_header(key);

    while (gca_is_awaited(*header)) {
        struct gca_ephemeron *ephemeron = gca_ephemeron_at(evacuator, *header);

        *header = ephemeron->link;
        ephemeron->link = evacuator->ready;
        evacuator->ready = gca_offset_of(evacuator->arena, ephemeron);
    }
}

struct gca_ephemeron *gca_ephemeron_next_ready(struct gca_evacuator *evacuator)
{
    if (!evacuator->ready)
        return NULL;
    struct gca_ephemeron *ephemeron = gca_ephemeron_at(evacuator, evacuator->ready);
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
        *gca_header(ephemeron->key) = gca_evacuator_original_header(evacuator, ephemeron->key);
        ephemeron->key = ephemeron->value = NULL;
    }
}
