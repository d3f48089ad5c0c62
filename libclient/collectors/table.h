/* Collectors by name. gcadvisorctl checks a name with the same code as a heap. */
#pragma once

#include "collectors/beltway/config.h"
#include "heap/heap.h"

#define GCA_COLLECTOR_FORMS                                                                        \
    "default (or libgc, which leaves each program its usual one), " GCA_BELTWAY_FORMS

struct gca_choice {
    struct gca_heap_setup setup;
    const struct gca_family *family;
    union gca_family_config {
        struct gca_beltway_config beltway;
    } config;
};

/* Reads NAME[,OPTION...]. 0, or -EINVAL and gca_error, which calls the text `source`. */
int gca_choose_collector(const char *source, const char *text, struct gca_choice *choice);
