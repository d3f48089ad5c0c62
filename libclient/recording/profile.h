/* The file that maps allocation sites to regions. docs/guide/tuning.md describes it. */
#pragma once

#include "heap/sites.h"

#include <stdio.h>

#define GCA_PROFILE_REGIONS_MAX 50U
#define GCA_PROFILE_BYTES_MAX (256 * KIB)

/* Each site has a region of its own. */
struct gca_profile {
    size_t site_count, module_count;
    struct gca_profiled_site {
        uint64_t type; /* the digest of its name */
        struct gca_chain chain;
    } sites[GCA_PROFILE_REGIONS_MAX];
    struct gca_module modules[GCA_PROFILE_REGIONS_MAX * GCA_SITE_DEPTH + 1];
};

uint64_t gca_profile_type(const char *name);

/* Each returns what is wrong, or NULL. The text need not end in a NUL. */
const char *gca_profile_parse(struct gca_profile *profile, const char *text, size_t bytes);
const char *gca_profile_load(struct gca_profile *profile, const char *path);

/* The name of a module of which another build is loaded; or NULL. */
const char *gca_profile_find_stale(const struct gca_profile *profile);

void gca_profile_print(const struct gca_profile *profile, FILE *file);
