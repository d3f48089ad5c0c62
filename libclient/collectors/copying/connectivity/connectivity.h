/* Connectivity-based collection (Hirzel, Diwan and Hertz): partial collections with no barrier. */
#pragma once

#include "collectors/copying/connectivity/config.h"
#include "heap/heap.h"

/* Takes a struct gca_connectivity_config. NULL if there is no memory. */
struct gca_collector *gca_connectivity_create(struct gca_heap *heap, const void *config);

/* For replays: use the paper's oracle estimator, which reads each type's live bytes from here. */
void gca_connectivity_use_oracle(struct gca_heap *heap, const uint64_t *live_bytes);

/* For tests: a type's partition, as its lowest node; and whether the last collection took it. */
unsigned gca_connectivity_partition(const struct gca_heap *heap, const struct gca_type *type);
bool gca_connectivity_was_chosen(const struct gca_heap *heap, const struct gca_type *type);
