/* The roots: handles, registered ranges, pinned objects, and objects queued for finalization. */
#pragma once

#include "heap/root_slots.h"

/* These need the world stopped. The visitor may update any slot but that of a pin, and must
 * do so before it returns: tagged and traced roots are passed in temporary slots. */
void gca_visit_pins(struct gca_heap *heap, gca_root_visitor *visitor, void *data);
void gca_visit_globals(struct gca_heap *heap, gca_root_visitor *visitor, void *data);
void gca_visit_roots(struct gca_heap *heap, gca_root_visitor *visitor, void *data);

void gca_roots_close(struct gca_heap *heap);

/* Returns -EINVAL, with a message, if `object` cannot be one of this heap's. Needs the lock. */
int gca_check_object(const struct gca_heap *heap, const void *object);
