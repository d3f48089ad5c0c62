/*
 * Sends the objects of a profile's sites to their regions, while other sites of the same types keep
 * inline allocation.
 *
 * The inline path knows only the type, so a site can be checked only on the slow path. A type that
 * the profile names therefore has a nursery buffer apart from the usual one. While checks find
 * enough objects for regions to pay for themselves, a thread leaves that buffer empty, and so
 * checks every allocation. Otherwise it refills the buffer, and checks only a few allocations at
 * each refill. An object that is not checked goes to the nursery, which is never wrong.
 */
#pragma once

#include "heap/heap.h"
#include "recording/profile.h"

/* The contexts of the nursery buffers follow those of the regions. Further types share them. */
#define GCA_FIRST_PROFILED_CONTEXT (1 + GCA_REGIONS_MAX + GCA_PROFILE_REGIONS_MAX)
_Static_assert(GCA_FIRST_PROFILED_CONTEXT + GCA_PROFILED_CONTEXTS <= GCA_ALLOCATION_CONTEXTS,
               "each region and each such buffer has an allocation context");

/* Modules are loaded at multiples of this, so an address and its offset agree modulo it. */
#define GCA_MODULE_ALIGNMENT 4096U

/* All zeros if there is no profile. */
struct gca_profiled_types {
    struct gca_profile profile;
    uint64_t innermost[GCA_MODULE_ALIGNMENT / 64]; /* a bit for each site's first offset */
    unsigned type_count, context_count;
    const unsigned *replayed_region; /* in a replay, the profile's region for this allocation */
};

/* Loads the profile that GCADVISOR_PROFILE names, or warns and does without. */
void gca_profiled_types_load(struct gca_profiled_types *types);

bool gca_profiled_types_include(const struct gca_profiled_types *types,
                                const struct gca_layout *layout);

/* Gives the type its allocation context. */
void gca_profiled_types_add(struct gca_profiled_types *types, const struct gca_heap *heap,
                            struct gca_layout *layout);

/* The allocation context for an object of such a type: its site's region, or one in the nursery. */
unsigned gca_profiled_types_choose(struct gca_profiled_types *types, struct gca_mutator *mutator,
                                   const struct gca_layout *layout, uint64_t bytes,
                                   struct gca_call call);
