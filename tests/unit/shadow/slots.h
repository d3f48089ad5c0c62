/* Writes, reads and traces slots in each encoding. */
#pragma once

#include "shadow/graph.h"

#include <stdatomic.h>

/* Slots outside the heap, for a tracer. */
struct table {
    atomic_bool being_traced;
    size_t count;
    uint64_t words[];
};

static inline uint64_t *word_of(const struct slots *slots, size_t index)
{
    return &slots->words[index * slots->stride];
}

static inline enum encoding encoding_of(enum encoding encoding, size_t index)
{
    return encoding != ALTERNATING ? encoding : index % 2 ? TAGGED : PLAIN;
}

/*
 * Records the edge, and returns the word that the caller must store. Without a target, that is NULL
 * or a word that only looks like a pointer. Not for a UNION or a SWAPPED slot.
 */
uint64_t shadow_encode(struct shadow *shadow, const struct slots *slots, size_t index,
                       struct reference target);

/* The same for any slot, and it stores the word, without a barrier. */
void shadow_write(struct shadow *shadow, const struct slots *slots, size_t index,
                  struct reference target);

/* Checks the slot against its edge. Returns no object if they differ. */
struct reference shadow_read(struct shadow *shadow, const struct slots *slots, size_t index);

/* For tracers, so these use no model. */
void shadow_trace(struct gca_visitor *visitor, const struct slots *slots);
void shadow_trace_table(struct gca_visitor *visitor, struct table *table, enum encoding encoding);

/* What a tracer of any shadow found wrong, or NULL. */
extern const char *_Atomic shadow_tracer_fault;
