/* The first step of an evacuation. */
#pragma once

#include "collectors/copying/evacuator.h"

/*
 * Gives each condemned frame GCA_ORDER_MOVING or GCA_ORDER_STAYING, clears its map and its logged
 * slots, and returns the list of them all.
 */
uint32_t gca_condemn(struct gca_evacuator *evacuator);
