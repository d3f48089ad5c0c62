/* Statistics of a trace and its allocation sites, from one pass. Time is in bytes allocated. */
#pragma once

#include "ctl/tune/reader.h"

struct site_summary {
    double objects, bytes;
    double lifetimes, squared_lifetimes; /* sums */
    /* If the site were a region (Morad et al., section 4.2.1): the space-time products RB and AB of
     * its reachable and its allocated bytes, those two sizes now, and the time summed up to. */
    double reachable_product, allocated_product;
    double live_bytes, held_bytes, until;
    uint64_t live_objects;
    ARRAY(uint64_t) targets; /* a bit for each site that its objects came to point to */
    unsigned region;         /* from 1 if it was selected */
};

struct trace_summary {
    struct trace *trace; /* read to its end, so it has all types and sites */
    ARRAY(struct site_summary) sites;
    uint64_t objects, allocated_bytes, peak_live_bytes;
};

/* Called once for each block of the trace that a pass reads. */
typedef void progress_handler(uint64_t read_bytes);

/* If the trace could not be read to its end, summary->trace->error says why. */
void summary_read(struct trace_summary *summary, FILE *file, progress_handler *progress);
void summary_free(struct trace_summary *summary);

/* The floating garbage ratio, (AB - RB) / AB. */
double site_floating_ratio(const struct site_summary *site);
double site_mean_lifetime(const struct site_summary *site);
double site_lifetime_deviation(const struct site_summary *site);
