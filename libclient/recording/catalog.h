/* Numbers allocation sites, types and modules, and writes each to the trace at its first use. */
#pragma once

#include "heap/sites.h"
#include "recording/events.h"

struct gca_catalog {
    struct gca_events *events;
    struct gca_vector type_numbers; /* uint32_t by the heap's type number: 1 + the trace's, or 0 */
    struct gca_vector modules;      /* uint64_t: identities */
    void *sites;                    /* a tree, for tsearch */
    uint32_t type_count, site_count;
};

/* Returns a site's number in the trace. It fits gca_site_find, with a catalog as the context. */
uint32_t gca_catalog_number_site(void *context, const struct gca_site_description *description);

void gca_catalog_close(struct gca_catalog *catalog);
