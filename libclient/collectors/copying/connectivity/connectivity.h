/* Connectivity-based collection (Hirzel, Diwan and Hertz): partial, and with no write barrier. */
#pragma once

#include "heap/heap.h"

#define GCA_CONNECTIVITY_OPTIONS                                                                   \
    "estimator=roots|decay|combined, chooser=greedy|flow, min-dead=SIZE, max-live=SIZE"

enum gca_estimator {
    GCA_ESTIMATOR_COMBINED,
    GCA_ESTIMATOR_ROOTS,
    GCA_ESTIMATOR_DECAY,
};

struct gca_connectivity_config {
    enum gca_estimator estimator;
    bool flow;
    uint64_t min_dead_bytes, max_live_bytes; /* bounds on one choice; 0: none */
};

bool gca_connectivity_read_name(const char *name, void *config);
bool gca_connectivity_read_option(const char *key, const char *value, void *config);
struct gca_collector *gca_connectivity_create(struct gca_heap *heap, const void *config);

/* For a replay: the estimator becomes the oracle, which reads the live bytes of each type here. */
void gca_connectivity_trust(struct gca_heap *heap, const uint64_t *live_bytes);

/* For tests: the partition of a type, by its lowest type's number; and if it was last collected. */
unsigned gca_connectivity_partition(const struct gca_heap *heap, const struct gca_type *type);
bool gca_connectivity_was_chosen(const struct gca_heap *heap, const struct gca_type *type);
