/* Defines a trace's types in the heap that replays it. */
#pragma once

#include "ctl/tune/summary.h"

/* Which pointers the types declare. The last two are the limit studies of Hirzel et al., section
 * 4.1: they declare only the pointers that the trace contains, between types or between sites. */
enum partitioning {
    AS_DECLARED,
    TYPE_DYNAMIC,
    SITE_DYNAMIC,
};

/* Fills in `types`, which is indexed by site. Returns false if the heap rejects a type. */
bool define_trace_types(const struct trace_summary *summary, enum partitioning partitioning,
                        struct gca_heap *heap, const struct gca_type **types);
