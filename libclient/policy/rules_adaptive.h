/* The `adaptive` policy, which is the default. */
#pragma once

#include "policy/idle.h"
#include "policy/rules.h"

struct gca_adaptive_state {
    struct gca_surplus_bounds bounds;
    struct gca_idle idle;
    uint64_t bound_bytes;    /* the lower of the share point and the surplus point */
    uint64_t building_bytes; /* while the program builds data: the capacity to fill first; or 0 */
    unsigned starved;        /* collections in a row that came after only the minimum headroom */
    unsigned oversized;      /* collections in a row that left the heap far too large */
    bool roomy;              /* the heap may use huge pages: GCA_ROOMY */
};

extern const struct gca_rules gca_adaptive_rules;
