/*
 * Forked processes each show the pages that they share as their own, so their sizes can add up to
 * far more than there is. A cgroup's usage counts each page once, and puts that right.
 */
#pragma once

#include "balance/claim.h"
#include "model/daemon.h"

/* Works out, for each domain, what part of its processes' sizes is really there. */
void backing_update(struct daemon *daemon);

/* The process's basis with its charge cut to that part. */
struct claim_basis backing_basis(const struct process *process);
