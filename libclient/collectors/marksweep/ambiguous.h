/* Ambiguous roots: any word in a register, on a stack, or in thread-local or static data. */
#pragma once

#include "collectors/marksweep/host.h"
#include "heap/heap.h"

/* The writable and the thread-local segments of the loaded objects. */
struct gca_segments {
    struct gca_segment *list;
    size_t count;
};

/* Returns false if there is no memory. Closing a zeroed structure is safe. */
bool gca_segments_open(struct gca_segments *segments);
void gca_segments_close(struct gca_segments *segments);

/* Makes the list anew. It takes the loader's lock. `host` may be NULL. */
void gca_segments_list(struct gca_segments *segments, const struct gca_host *host);

/* Marks from a stopped thread's registers and stack. */
void gca_mark_stack(struct gca_marker *marker, const struct gca_context *context,
                    struct gca_stack stack);

/* With the world stopped. A host lists the segments beforehand, and marks the stacks itself. */
void gca_mark_ambiguous_roots(struct gca_marker *marker, struct gca_heap *heap,
                              struct gca_segments *segments, const struct gca_host *host);
