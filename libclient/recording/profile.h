/* A profile maps allocation sites to regions. docs/reference/traces.md describes the file. */
#pragma once

#include "heap/sites.h"

#include <stdio.h>

/* With the program's own GCA_REGIONS_MAX, these fit in the allocation contexts. */
#define GCA_PROFILE_REGIONS_MAX 50U
/* Several times the largest valid profile. No more of a file is read. */
#define GCA_PROFILE_BYTES_MAX (256 * KIB)

/* Each site has a region of its own. */
struct gca_profile {
    size_t site_count, module_count;
    struct gca_profiled_site {
        uint64_t type; /* the digest of its name */
        struct gca_call_chain chain;
    } sites[GCA_PROFILE_REGIONS_MAX];
    struct gca_module modules[GCA_PROFILE_REGIONS_MAX * GCA_SITE_DEPTH + 1];
};

/* The digest that identifies a type in a profile. */
uint64_t gca_profile_type(const char *name);

/* Both return NULL, or what is wrong with the profile. The text need not end in a NUL. */
const char *gca_profile_parse(struct gca_profile *profile, const char *text, size_t bytes);
const char *gca_profile_load(struct gca_profile *profile, const char *path);

/* The name of a module that is loaded in another build than the profile's; or NULL. */
const char *gca_profile_find_stale(const struct gca_profile *profile);

void gca_profile_print(const struct gca_profile *profile, FILE *file);
