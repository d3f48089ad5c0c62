/*
 * Slots of survivors that point into partitions which this collection has yet to evacuate; or the
 * survivors themselves, if they have tracers. There is a bit for every word of the arena, so adding
 * cannot fail.
 */
#pragma once

#include "collectors/copying/evacuator.h"

struct gca_deferred {
    enum gca_entry_kind kind; /* of all its entries */
    struct gca_deferred_frame *frames;
    size_t table_bytes;
    uint32_t first; /* 1 + the first in the list of frames with any bit set; 0 if there is none */
};

bool gca_deferred_open(struct gca_deferred *deferred, const struct gca_arena *arena,
                       enum gca_entry_kind kind);
void gca_deferred_close(struct gca_deferred *deferred);
void gca_deferred_add(struct gca_deferred *deferred, const struct gca_arena *arena,
                      const void *entry);

/* Passes the entries that may point to condemned objects to the evacuator, and removes them. */
void gca_deferred_scan(struct gca_deferred *deferred, struct gca_evacuator *evacuator);
