/* What one pass over a trace tells of its allocation sites. Time is in bytes allocated. */
#pragma once

#include "ctl/tune/reader.h"

#include "recording/profile.h"

struct site_census {
    double objects, bytes;
    double lifetimes, squared_lifetimes; /* sums */
    /* Were the site a region: the paper's RB and AB, and what they are summed from. */
    double reachable_product, allocated_product;
    double live_bytes, held_bytes, until;
    uint64_t live_objects;
    ARRAY(uint64_t) targets; /* a bit for each site that its objects came to point to */
    unsigned region;         /* from 1 if it was selected */
};

struct census {
    struct trace *trace; /* at its end, with all its types and sites */
    ARRAY(struct site_census) sites;
    uint64_t objects, allocated_bytes, peak_live_bytes;
};

/* The rule of Morad et al., section 4.2.2. */
struct selection {
    double floating;  /* the floating garbage ratio is below this */
    double lifetime;  /* the mean lifetime is above this part of the peak of live data */
    double deviation; /* and its deviation below this part of it */
    uint64_t regions; /* of those, so many that allocate the most */
};
#define PAPERS_SELECTION ((struct selection){0.01, 0.3, 0.3, 10})

/* Is told now and then how far a pass has come. */
typedef void progress_handler(uint64_t read_bytes);

/* The trace's fault tells whether it got to the end. */
void census_take(struct census *census, FILE *file, progress_handler *progress);
void census_free(struct census *census);

double site_floating_ratio(const struct site_census *site);
double site_mean_lifetime(const struct site_census *site);
double site_lifetime_deviation(const struct site_census *site);

/* Gives sites their regions, and fills in the profile. */
void census_select(struct census *census, const struct selection *selection,
                   struct gca_profile *profile);
