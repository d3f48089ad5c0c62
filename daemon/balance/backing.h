/*
 * Works out what fraction of each process's resident size is backed by memory of its own.
 *
 * A page that forked processes share counts in the resident size of each, so their sizes can add up
 * to far more than exists. A cgroup's usage counts each page once. Where the sizes below a cgroup
 * add up to more than its usage, all are scaled by usage / sum. That is done from the innermost
 * cgroups outwards, so a process that inflates its size lowers the figures of its own cgroup only.
 *
 * Call backing_begin, then backing_fit for each domain in the reverse order of the list, and then
 * backing_finish. The steps are separate so that the caller can read a cgroup's usage between them.
 */
#pragma once

#include "model/registry.h"

void backing_begin(struct registry *registry);

/* Whether backing_fit needs a fresh `usage_bytes`. Most domains never do, which saves the reads. */
bool backing_needs_usage(const struct domain *domain, uint64_t now_ns);
void backing_fit(struct domain *domain);

void backing_finish(struct domain_tree *tree);

/* The process's figures, with its charge scaled to the fraction that is backed. */
struct process_memory backing_scaled_memory(const struct process *process);
