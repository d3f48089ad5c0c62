/* The form in which roots are passed to a visitor. */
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

/* Visits one range of roots or handles, whose count may include GCA_TAGGED. */
void gca_visit_slots(struct gca_heap *heap, enum gca_root_kind kind, gca_slot *slots, size_t count,
                     gca_root_visitor *visitor, void *data);
