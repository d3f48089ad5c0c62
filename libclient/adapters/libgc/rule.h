/*
 * Sets libgc's own rule to the advised headroom, through its public API. Every collection that
 * libgc or the program starts by that rule is then an advised one, whether or not a hook runs.
 * libgc reads the rule once for each cycle, so it is set as a collection ends, with the lock held.
 */
#pragma once

#include "advice/advisor.h"

void rule_set(const struct gca_outlook *outlook, uint64_t capacity_bytes);

/* The settings as the program has them, whatever is in force. */
size_t rule_programs_divisor(void);
size_t rule_programs_min_bytes(void);
