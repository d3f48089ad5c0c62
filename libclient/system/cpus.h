/* How many processors have nothing to run. */
#pragma once

#include "system/lines.h"

/* At this instant, and UNLIMITED if the kernel does not say. The caller's own processor is busy. */
uint64_t gca_idle_cpus(void);

/* The same, from the text of /proc/loadavg. */
uint64_t gca_idle_cpus_from(struct gca_lines *loadavg, uint64_t online_cpus);

/* How many processors the calling thread may run on. */
unsigned gca_allowed_cpus(void);
