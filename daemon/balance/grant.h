/* Turns a heap's share into the grant that its client reads: a policy, a share and thresholds. */
#pragma once

#include "model/registry.h"

/* Updates the heap's published advice from `share_bytes`. Returns whether to wake the client. */
bool grant_update(struct heap *heap, uint64_t now_ns);
