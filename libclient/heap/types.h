/* Defines types in a heap. */
#pragma once

#include "heap/heap.h"

/* Shows a new layout to the collector, and chooses the buffer that it is allocated from. */
void gca_type_adopt(struct gca_heap *heap, struct gca_layout *layout);
