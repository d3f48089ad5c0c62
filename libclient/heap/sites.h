/*
 * Nested allocation sites (Morad et al., section 4.2). A site is a type and the three innermost
 * return addresses, each as a module and an offset, so that it is the same in every run.
 */
#pragma once

#include "heap/modules.h"
#include "heap/object.h"

#define GCA_SITE_DEPTH 3 /* the paper's choice, to avoid overfitting */

/* A placement is what the program asked of an allocation: 0 for nothing, a region, or this. */
#define GCA_PLACEMENT_PINNED 256U

/* A call from the program: its return address, and the caller's stack pointer. */
struct gca_call {
    const char *address, *stack;
};
#define GCA_THIS_CALL ((struct gca_call){__builtin_return_address(0), __builtin_dwarf_cfa()})

/* Return addresses, innermost first. Zeros follow from the C library on, or if unwinding fails. */
struct gca_call_chain {
    struct gca_code_location {
        uint64_t module, offset;
    } places[GCA_SITE_DEPTH];
};

struct gca_site_description {
    const struct gca_layout *layout;
    unsigned placement;
    struct gca_call_chain chain;
    struct gca_module modules[GCA_SITE_DEPTH];
};

struct gca_site_cache;

/*
 * Identifies the site of a call, and returns the value that `resolve` gives for it. Values are
 * cached, so `resolve` runs again for a site only after the cache has overflowed. Each thread needs
 * its own cache, which starts as NULL and is freed with free().
 */
uint32_t gca_site_find(struct gca_site_cache **cache, const struct gca_layout *layout,
                       unsigned placement, struct gca_call call,
                       uint32_t (*resolve)(void *context, const struct gca_site_description *site),
                       void *context);
