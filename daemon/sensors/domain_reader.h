/* Reads the domains' limits and usage from meminfo and the cgroup files, and estimates capacity. */
#pragma once

#include "model/domain.h"

#include "system/psi.h"

/* Takes a first reading of the host. Fails if /proc/meminfo is unusable. */
int domain_read_host(struct domain_tree *tree);

/* Reads the domains that are due, whose `tenants` must be set. Returns when the next is due. */
uint64_t domain_read_due(struct domain_tree *tree, uint64_t now_ns);

/* Sets a cgroup's `usage_bytes`. */
void domain_read_usage(struct domain *domain);

/* Leaves `psi` alone on failure, as on cgroup v1, which has no PSI. */
int domain_read_psi(const struct domain *domain, struct gca_psi *psi);
