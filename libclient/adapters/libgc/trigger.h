/*
 * Sets libgc's collection trigger to the advised headroom, through its public API. Every collection
 * that the trigger starts is then an advised one, whether or not a hook runs. libgc reads these
 * settings once per cycle, so they are set as a collection ends, with the lock held.
 */
#pragma once

#include "advice/advisor.h"

void trigger_set(const struct gca_plan_summary *summary, uint64_t capacity_bytes);

/* The values that the program set, whichever are in force. */
size_t trigger_program_divisor(void);
size_t trigger_program_min_bytes(void);
