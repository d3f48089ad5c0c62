/* Measures page faults, for the decision in partial_trial.h. Each returns 0 if it cannot. */
#pragma once

#include "system/base.h"

/* The process's minor faults so far. */
uint64_t gca_minor_fault_count(void);

/* The time that one takes. It differs tenfold between real and virtual machines. */
uint64_t gca_minor_fault_ns(void);
