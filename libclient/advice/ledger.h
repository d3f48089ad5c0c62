/*
 * The loans of all processes under one limit, kept by the kernel, so that they add up without a
 * daemon.
 *
 * Each borrower holds one read lock on a file of that limit.
 * The lock lies around a point of its own. Its length below the point is what the
 * borrower wants, and above it, what it holds. A lock needs only the right to read, stops nobody
 * from using the file, and ends with the process.
 */
#pragma once

#include "system/checked_fd.h"

/* All zeroes is "not open". */
struct gca_ledger {
    struct gca_checked_fd file;
    off_t point;
};

/* The other borrowers together. */
struct gca_tally {
    uint64_t borrowers, wanted_bytes, held_bytes;
};

/* Makes a new entry, which a forked child must do: the old one stays its parent's. */
int gca_ledger_open(struct gca_ledger *ledger, const char *path);
void gca_ledger_close(struct gca_ledger *ledger);

/* These return -EBADF if the program has closed the descriptor. */
int gca_ledger_write(struct gca_ledger *ledger, uint64_t wanted_bytes, uint64_t held_bytes);
int gca_ledger_tally(struct gca_ledger *ledger, struct gca_tally *others);

/* What one more borrower may hold: no more than is free, and no more than an equal part unless the
 * others leave it. */
static inline uint64_t gca_tally_offer(const struct gca_tally *others, uint64_t pool_bytes)
{
    return least(
        minus(pool_bytes, others->held_bytes),
        most(pool_bytes / (others->borrowers + 1), minus(pool_bytes, others->wanted_bytes)));
}
