/* An Appel heap with regions for long-lived objects (Morad, Hirzel, Kolodner and Sagiv). */
#pragma once

#include "heap/heap.h"

#define GCA_REGIONS_OPTIONS "nursery=SIZE (64K or more)"

struct gca_regions_config {
    bool counted;           /* variation I: counts are kept exact between major collections */
    uint64_t nursery_bytes; /* 0: all the room there is */
};

bool gca_regions_read_name(const char *name, void *config);
bool gca_regions_read_option(const char *key, const char *value, void *config);
struct gca_collector *gca_regions_create(struct gca_heap *heap, const void *config);

/* For tests: a region's count of references, and its frames. */
int64_t gca_region_references(const struct gca_heap *heap, unsigned region);
uint32_t gca_region_frames(const struct gca_heap *heap, unsigned region);
