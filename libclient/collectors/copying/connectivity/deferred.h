/*
 * Survivors' pointers into partitions whose turn is yet to come, for the length of one collection.
 * There is a bit for every word of the arena, so noting one cannot fail.
 */
#pragma once

#include "collectors/copying/evacuator.h"

struct gca_deferred {
    struct gca_deferred_frame *frames;
    size_t table_bytes;
    uint32_t first; /* of a list of those with any bit set, counted from 1 */
};

bool gca_deferred_open(struct gca_deferred *deferred, const struct gca_arena *arena);
void gca_deferred_close(struct gca_deferred *deferred);
void gca_deferred_add(struct gca_deferred *deferred, const struct gca_arena *arena,
                      const gca_slot *slot);

/* Hands those that lead to a condemned object to the trace, and forgets them. */
void gca_deferred_trace(struct gca_deferred *deferred, struct gca_evacuator *trace);
