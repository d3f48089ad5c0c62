/* Selects the allocation sites that get a region (Morad et al., section 4.2.2). */
#pragma once

#include "ctl/tune/summary.h"
#include "recording/profile.h"

/* A site qualifies if it meets the first three. */
struct selection {
    double floating;  /* floating garbage ratio < floating */
    double lifetime;  /* mean lifetime > lifetime * peak live bytes */
    double deviation; /* standard deviation of lifetimes < deviation * mean lifetime */
    uint64_t regions; /* the most regions; they go to the qualifying sites that allocate the most */
};

/* The paper's values. */
#define DEFAULT_SELECTION ((struct selection){0.01, 0.3, 0.3, 10})

/* Sets the `region` of each selected site, and fills in the profile. */
void select_regions(struct trace_summary *summary, const struct selection *selection,
                    struct gca_profile *profile);
