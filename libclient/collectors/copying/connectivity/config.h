/* The options of the `connectivity` collector. */
#pragma once

#include "collectors/copying/connectivity/estimator.h"

#define GCA_CONNECTIVITY_OPTIONS                                                                   \
    "estimator=roots|decay|combined, chooser=greedy|flow, min-dead=SIZE, max-live=SIZE"

struct gca_connectivity_config {
    enum gca_estimator estimator;
    bool flow;                               /* use the flow-based chooser, not the greedy one */
    uint64_t min_dead_bytes, max_live_bytes; /* bounds on one collection's estimates; 0: none */
};

/* Both fill in a struct gca_connectivity_config, and return false for text that is not valid. */
bool gca_connectivity_read_name(const char *name, void *config);
bool gca_connectivity_read_option(const char *key, const char *value, void *config);
