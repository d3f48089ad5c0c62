/* The roots: handles, registered ranges, pinned objects, and objects queued for finalization. */
#pragma once

#include "heap/heap.h"

enum gca_root_kind {
    GCA_ROOT_HANDLE,
    GCA_ROOT_GLOBAL,
    GCA_ROOT_PIN,
    GCA_ROOT_FINALIZER,
};

/* Where the values in temporary slots came from, so that the verifier can say so. */
struct gca_root_origin {
    const void *address; /* of the tagged slots, or of a tracer's owner */
    size_t first;        /* the index there of the first temporary slot */
    size_t count;        /* of the tagged slots; 0 for a tracer */
};

typedef void gca_root_visitor(void *data, enum gca_root_kind kind, gca_slot *slots, size_t count);

/* These need the world stopped. The visitor may update any slot but that of a pin, and must
 * do so before it returns: tagged and traced roots are passed in temporary slots. */
void gca_visit_pins(struct gca_heap *heap, gca_root_visitor *visitor, void *data);
void gca_visit_globals(struct gca_heap *heap, gca_root_visitor *visitor, void *data);
void gca_visit_roots(struct gca_heap *heap, gca_root_visitor *visitor, void *data);

/* Visits one range of roots or handles, whose count may include GCA_TAGGED. */
void gca_visit_slots(struct gca_heap *heap, enum gca_root_kind kind, gca_slot *slots, size_t count,
                     gca_root_visitor *visitor, void *data);

void gca_roots_close(struct gca_heap *heap);

/* Returns -EINVAL, with a message, if `object` cannot be one of this heap's. Needs the lock. */
int gca_check_object(const struct gca_heap *heap, const void *object);
