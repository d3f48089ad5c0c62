/* Limits what a client claims for its heap to what the kernel's figures confirm. */
#pragma once

#include "balance/balancer.h"
#include "model/registry.h"

/* Sets the floor, wanted size, held size and weight of `heap`, one of the heaps of `process`. */
void claim_assess(const struct gca_statistics *statistics, const struct process_memory *process,
                  bool idle, struct balance_heap *heap);
