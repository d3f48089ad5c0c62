/*
 * The capacity estimator: how much of one limit's memory the heaps under it may hold. The daemon
 * keeps one for each limit, and so does each client, so both leave the same room for other memory.
 */
#pragma once

#include "system/level.h"

struct gca_capacity_estimator {
    uint64_t sampled_ns;        /* when the next two fields were sampled; 0 for never */
    uint64_t foreign_bytes;     /* in use under the limit, but not by the heaps' processes */
    uint64_t process_bytes;     /* in use by those processes */
    uint64_t growth_per_second; /* of the foreign memory, smoothed */
    double pressure_cut;        /* the fraction of the capacity withheld at `pressure_ns` */
    uint64_t pressure_ns;       /* the last sign of paging that counted */
};

/* The heaps under one limit, added up. */
struct gca_tenants {
    uint64_t heap_bytes;              /* resident in the heaps */
    uint64_t process_bytes;           /* resident in their processes, the heaps included */
    uint64_t live_bytes;              /* the part that the heaps cannot give up */
    uint64_t configured_margin_bytes; /* Reserve=; it can only raise the safety margin */
};

struct gca_capacity {
    uint64_t capacity_bytes; /* for all the heaps together */
    uint64_t look_again_ns;  /* read the limit again after this long */
    bool tight;              /* memory is wanted elsewhere */
};

/* Call after each reading of the limit. */
struct gca_capacity gca_capacity_estimate(struct gca_capacity_estimator *estimator,
                                          const struct gca_level *level,
                                          const struct gca_tenants *tenants, uint64_t now_ns);

/* Call when tasks under the limit page or stall. It lowers the capacity for a few seconds. */
void gca_capacity_note_pressure(struct gca_capacity_estimator *estimator, uint64_t now_ns);
