/* A pass reads what is due, balances all the heaps, and publishes their thresholds. */
#pragma once

#include "model/daemon.h"

/* When the next pass should run; UNLIMITED while there are no heaps. */
uint64_t pass_deadline(const struct daemon *daemon);
void pass_run(struct daemon *daemon);

/* Runs one now, unless passes have used up their CPU time. For a caller that wants fresh figures.
 */
void pass_run_if_rested(struct daemon *daemon);

void pass_free(struct daemon *daemon);
