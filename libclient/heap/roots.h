/* Everything outside the heap that holds objects alive. */
#pragma once

#include "heap/heap.h"

enum gca_root_kind {
    GCA_ROOT_HANDLE,
    GCA_ROOT_GLOBAL,
    GCA_ROOT_PIN,
    GCA_ROOT_FINALIZER,
};

typedef void gca_root_visitor(void *context, enum gca_root_kind kind, gca_slot *slots,
                              size_t count);

/* With the world stopped. The visitor must not move a pinned object. */
void gca_visit_pins(struct gca_heap *heap, gca_root_visitor *visitor, void *context);
void gca_visit_globals(struct gca_heap *heap, gca_root_visitor *visitor, void *context);
void gca_visit_roots(struct gca_heap *heap, gca_root_visitor *visitor, void *context);

void gca_roots_close(struct gca_heap *heap);

/* 0, or -EINVAL with a message if `object` is plainly none of this heap's. Needs the lock. */
int gca_check_object(const struct gca_heap *heap, const void *object);
