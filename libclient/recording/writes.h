/*
 * Records writes to fields. A gca_store is recorded at once. The fields that gca_will_write names
 * are compared with their former values at the next safepoint, which is before the clock advances.
 */
#pragma once

#include "heap/heap.h"
#include "recording/events.h"
#include "recording/objects.h"

struct gca_write_log {
    const struct gca_heap *heap;
    struct gca_events *events;
    struct gca_objects *objects;
    struct gca_vector expected; /* struct expected_write */
    uint64_t *is_expected;      /* a bit for each word of the arena; NULL until the first is set */
};

void gca_write_log_open(struct gca_write_log *log, const struct gca_heap *heap,
                        struct gca_events *events, struct gca_objects *objects);
void gca_write_log_close(struct gca_write_log *log);

/* The rest need the heap's lock, and an active trace. */

/* Writes the event for a field that changed from one object's number to another's. */
void gca_write_log_put(struct gca_write_log *log, uint32_t object, uint64_t offset, uint32_t before,
                       uint32_t after);

/* A gca_store has just replaced the word `before`. */
void gca_write_log_store(struct gca_write_log *log, char *object, gca_slot *slot, char *before);

/* The first notes a range of gca_will_write. The second records what has changed in all ranges. */
void gca_write_log_expect(struct gca_write_log *log, char *object, char *start, size_t bytes);
void gca_write_log_settle(struct gca_write_log *log);
