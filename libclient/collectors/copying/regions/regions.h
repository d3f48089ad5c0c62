/* An Appel collector with regions for long-lived objects (Morad, Hirzel, Kolodner and Sagiv). */
#pragma once

#include "heap/heap.h"

#define GCA_REGIONS_OPTIONS "nursery=SIZE (64K or more)"

struct gca_regions_config {
    bool counted;           /* the paper's first variant: the barrier maintains reference counts */
    uint64_t nursery_bytes; /* 0: the nursery may take all free room */
};

/* These take a struct gca_regions_config. The first two return false for invalid text. */
bool gca_regions_read_name(const char *name, void *config);
bool gca_regions_read_option(const char *key, const char *value, void *config);
struct gca_collector *gca_regions_create(struct gca_heap *heap, const void *config);

/*
 * For replays: treats the type as one that a profile names. At each allocation, `*region` is the
 * number of its site in that profile, or 0.
 */
void gca_regions_replay_profile(struct gca_heap *heap, const struct gca_type *type,
                                const unsigned *region);

/* For tests: a region's reference count, and its number of frames. */
int64_t gca_region_references(const struct gca_heap *heap, unsigned region);
uint32_t gca_region_frames(const struct gca_heap *heap, unsigned region);
