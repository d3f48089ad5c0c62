/*
 * Computes every heap's share from the model, by way of the balancer.
 *
 * There are two steps because a limit's capacity depends on what its heaps hold: the sensors
 * estimate the capacities between the steps, from the sums that the first leaves in each domain.
 */
#pragma once

#include "balance/balancer.h"
#include "model/registry.h"

/* The balancer's input, in the order of the model's lists. The caller provides the storage. */
struct balance_tables {
    struct balance_level *levels; /* one for each domain */
    struct balance_heap *heaps;   /* one for each heap */
};

/* Assesses each heap's claims, and adds them up in the `tenants` of every domain above it. */
void shares_assess(struct registry *registry, struct balance_tables tables, uint64_t now_ns);

/* Sets each domain's effective settings and each heap's `share_bytes`. */
void shares_divide(struct registry *registry, struct balance_tables tables);

/* Checks the domains' sums and effective settings, and that the shares fit every capacity. */
void shares_check(struct registry *registry);
