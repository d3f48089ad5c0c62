/* Go programs that have our GOMEMLIMIT, and no connection to the daemon. */
#pragma once

#include "ctl/query.h"

/* Appends a heap to a status reply for each such process that the user may inspect. */
void fixed_heaps_add(struct reply *status);

bool heap_is_fixed(const struct control_heap *heap);
