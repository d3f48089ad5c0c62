/* Reads a trace from start to end and validates all of it. The memory that this takes is
 * proportional to the number of live objects, not to the length of the trace. */
#pragma once

#include "ctl/tune/array.h"
#include "heap/sites.h"
#include "heap/type_table.h"
#include "recording/format.h"

#include <stdio.h>

/* The site-dynamic study defines one type for each site. */
#define TRACE_SITES_MAX (GCA_TYPES_MAX - 1)

struct trace_site {
    const struct gca_layout *layout;
    unsigned
        requested_region; /* the region that the program asked for, GCA_PLACEMENT_PINNED, or 0 */
    struct gca_call_chain chain;
};

struct trace_object {
    uint32_t site; /* the site's number plus 1, or 0 if the object is dead */
    uint32_t length;
};

/* An allocation, a store, a change of a root, or a death. Objects are numbered from 1. */
struct trace_event {
    enum gca_event_kind kind;
    uint32_t object, value;
    uint32_t site, length; /* of the object */
    uint64_t bytes;        /* of the object */
    uint64_t offset;       /* of a field; or a root's place in its set */
    uint32_t set;
};

struct trace {
    FILE *file;
    uint64_t read_bytes, blocks;
    ARRAY(unsigned char) block;
    size_t at, filled;
    char error[256]; /* the first error, or empty */

    struct gca_types types; /* numbered from 1; the file numbers them from 0 */
    ARRAY(struct gca_module) modules;
    ARRAY(struct trace_site) sites;
    ARRAY(struct trace_object) objects;
    ARRAY(uint64_t) root_counts;
    uint32_t module_count, site_count, root_set_count, highest_object, last_allocated, last_dead;
    struct {
        const struct gca_layout *source, *target; /* NULL if there was none */
        uint64_t offset;
    } bad_store; /* the first store of a type that its field does not declare as a target */
};

struct trace *trace_open(FILE *file);
void trace_close(struct trace *trace);

/* Returns false at the end of the trace or on an error. Records of types, modules and sites are
 * added to `trace`, and not returned as events. */
bool trace_next(struct trace *trace, struct trace_event *event);
