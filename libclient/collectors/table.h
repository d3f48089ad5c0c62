/* The table of collector families, and the parser of a collector's name and options. */
#pragma once

#include "collectors/family.h"
#include "heap/heap.h"

#include <stdalign.h>

/* What "default", "libgc" and an empty name mean to a client of heap.h. */
#define GCA_DEFAULT_COLLECTOR "appel,in-place,nursery=auto,workers=auto,elastic"

/* What "auto" means to a libgc program that nothing keeps on libgc: the fastest replacement. */
#define GCA_AUTO_REPLACEMENT "sticky"

/* The options that every collector takes. */
#define GCA_COMMON_OPTIONS "stress[=N], poison, verify, elastic[=no]"

/* A parsed NAME[,OPTION...]. */
struct gca_choice {
    struct gca_heap_setup setup;
    const struct gca_family *family;
    bool automatic; /* the name was "auto"; the rest is what that means to a client of heap.h */
    alignas(max_align_t) unsigned char config[GCA_FAMILY_CONFIG_MAX]; /* the family's structure */
};

/* The families in the table's order; NULL past the end. */
const struct gca_family *gca_family_at(size_t index);

/* "default", then the presets of each family; NULL past the end. */
const struct gca_preset *gca_preset_at(size_t index);

/* The text of each preset that the unit tests run on; NULL past the end. */
const char *gca_collector_example(size_t index);

/* Whether repeated partial collections reclaim all garbage on that example. */
bool gca_collector_example_is_complete(size_t index);

/* Parses NAME[,OPTION...]. Returns 0, or -EINVAL with a gca_error that names `source`. */
int gca_choose_collector(const char *source, const char *text, struct gca_choice *choice);

/* For tests and the fuzzer: whether parsing kept within the family's configuration structure, and
 * left it valid. */
bool gca_choice_is_valid(const struct gca_choice *choice);

bool gca_choice_can_replace_libgc(const struct gca_choice *choice);

/* gca_heap_create, with whole options and a collector that has been chosen already. */
int gca_choice_create_heap(struct gca_choice *choice, const struct gca_heap_options *options,
                           struct gca_heap **heap);
