/* Cuts what a client says of its heap down to what the kernel's figures can back. Pure. */
#pragma once

#include "balance/balancer.h"

#include "protocol/page.h"
#include "system/process.h"

/* One process: all that its heaps claim, beside what it is charged. */
struct claim_basis {
    struct gca_process charged;
    uint64_t claimed_bytes; /* the sum of its heaps' claim_size */
    size_t heaps;
};

/* Small enough that no sum over all heaps overflows. */
uint64_t claim_size(const struct gca_statistics *statistics);

/* Fills in the heap's floor, want, holding and weight. */
void claim_assess(const struct gca_statistics *statistics, const struct claim_basis *basis,
                  bool idle, struct balance_heap *heap);
