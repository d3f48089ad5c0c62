/* Beltway (Blackburn, Jones, McKinley and Moss): copying collection of increments on belts. */
#pragma once

#include "heap/heap.h"

/* Takes a struct gca_beltway_config. NULL if there is no memory. */
struct gca_collector *gca_beltway_create(struct gca_heap *heap, const void *config);
