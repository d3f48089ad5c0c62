/* `sticky` and `boundary`: generational collectors that move nothing and take any word for a root.
 */
#pragma once

#include "collectors/marksweep/config.h"
#include "heap/heap.h"

struct gca_host;

struct gca_collector *gca_marksweep_create(struct gca_heap *heap, const void *config);

/* Before the first thread attaches: the heap's objects have no types, and stores no barrier. */
void gca_marksweep_host(struct gca_heap *heap, const struct gca_host *host);
