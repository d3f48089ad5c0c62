/* Collectors by name. gcadvisorctl checks a name with the same code as a heap. */
#pragma once

#include "collectors/copying/beltway/config.h"
#include "collectors/copying/connectivity/connectivity.h"
#include "collectors/copying/regions/regions.h"
#include "collectors/marksweep/config.h"
#include "heap/heap.h"

#define GCA_COLLECTOR_FORMS                                                                        \
    "default (or libgc, which leaves each program its usual one), " GCA_MARKSWEEP_FORMS            \
    ", connectivity, regions[:counted], " GCA_BELTWAY_FORMS

struct gca_choice {
    struct gca_heap_setup setup;
    const struct gca_family *family;
    union gca_family_config {
        struct gca_beltway_config beltway;
        struct gca_marksweep_config conservative;
        struct gca_connectivity_config connectivity;
        struct gca_regions_config regions;
    } config;
};

/* Reads NAME[,OPTION...]. 0, or -EINVAL and gca_error, which calls the text `source`. */
int gca_choose_collector(const char *source, const char *text, struct gca_choice *choice);

/* Whether it can stand in for libgc. */
bool gca_choice_is_conservative(const struct gca_choice *choice);
