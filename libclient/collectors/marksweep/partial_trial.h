/*
 * Decides whether partial collections are worth their cost in a program without a write barrier.
 *
 * They need dirty-page tracking, which costs a fault for each old page that the program writes, and
 * splits its huge pages. So the program starts with full collections only. Once those have been
 * costly for long enough, partial collections go on trial, and they continue only for as long as
 * they cost less than full ones would have.
 *
 * This module is pure: the caller measures all times and counts.
 */
#pragma once

#include "system/base.h"

/* A zeroed structure is the initial state. */
struct gca_partial_trial {
    bool running;                       /* partial collections are on */
    unsigned failures;                  /* earlier trials that cost too much */
    uint64_t full_pause_ns, live_bytes; /* of the last full collection */
    uint64_t fault_ns;                  /* the lowest measurement so far; 0 before the first */
    uint64_t avoidable_ns; /* while not running: the marking that partial collections would save */
    /* While running: the totals of the current period. */
    uint64_t period_bytes, period_pause_ns, period_faults;
};

/* One collection, and the time since the one before. */
struct gca_partial_trial_sample {
    bool full;
    uint64_t pause_ns; /* without the sweep, which takes as long with either kind of collection */
    uint64_t mutator_ns;
    uint64_t survived_bytes, allocated_bytes;
    uint64_t allowance_bytes; /* what the program may allocate between two full collections */
    uint64_t page_bytes;
    uint64_t faults;   /* the process's minor faults; read only while the trial is running */
    uint64_t fault_ns; /* the cost of one; read only if gca_partial_trial_needs_fault_cost */
};

/* Measuring a fault takes system calls, so the caller does it only when this returns true. */
bool gca_partial_trial_needs_fault_cost(const struct gca_partial_trial *trial,
                                        const struct gca_partial_trial_sample *sample);

/* Call it after each collection. `running` then says whether the next one may be partial. */
void gca_partial_trial_update(struct gca_partial_trial *trial,
                              const struct gca_partial_trial_sample *sample);
