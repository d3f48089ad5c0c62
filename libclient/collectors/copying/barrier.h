/* The write barrier of the copying collectors. These are operations of heap/collector.h. */
#pragma once

#include "heap/heap.h"

void gca_copying_store(struct gca_mutator *mutator, char *object, gca_slot *slot, char *value);
void gca_copying_will_write(struct gca_mutator *mutator, char *object, char *start, size_t bytes);
void gca_copying_attach(struct gca_mutator *mutator);
bool gca_copying_knows_pointer(struct gca_collector *collector, char *object,
                               const struct gca_field *field, gca_slot *slot, char *target);

/* What gca_copying_store does before it stores. */
void gca_copying_log_store(struct gca_mutator *mutator, char *object, gca_slot *slot);
