/*
 * A ledger lists the loans of all processes under one limit. The kernel keeps it, as file locks, so
 * the loans can be added up without a daemon.
 *
 * Each borrower holds one read lock on a file that belongs to the limit. The borrower picks a
 * random offset, its anchor, and locks the range [anchor - wanted, anchor + held], in units of 16
 * KiB. Such a lock needs only read permission, stops nobody from using the file, and ends with the
 * process.
 */
#pragma once

#include "system/checked_fd.h"

/* A zeroed structure is a closed ledger. */
struct gca_ledger {
    struct gca_checked_fd file;
    off_t anchor;
};

/* The sums over all the other borrowers. */
struct gca_tally {
    uint64_t borrowers, wanted_bytes, held_bytes;
};

/* Opens the file for a new entry. A forked child must do so, because the lock on an inherited
 * descriptor is its parent's entry. */
int gca_ledger_open(struct gca_ledger *ledger, const char *path);
void gca_ledger_close(struct gca_ledger *ledger);

/* These return -EBADF if the program has closed the descriptor. */
int gca_ledger_write(struct gca_ledger *ledger, uint64_t wanted_bytes, uint64_t held_bytes);
int gca_ledger_tally(struct gca_ledger *ledger, struct gca_tally *others);

/* What one more borrower may hold: no more than is free, and no more than an equal part of the pool
 * unless the others want less than the rest. */
static inline uint64_t gca_tally_offer(const struct gca_tally *others, uint64_t pool_bytes)
{
    return min_u64(
        sat_sub(pool_bytes, others->held_bytes),
        max_u64(pool_bytes / (others->borrowers + 1), sat_sub(pool_bytes, others->wanted_bytes)));
}
