/* The random mutator. */
#pragma once

#include "shadow/graph.h"

/* Does one random operation, to the heap and to the shadow alike. */
void shadow_step(struct shadow *shadow);
