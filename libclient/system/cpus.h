/* The processors: how many have nothing to run, how many we may use, and their cache. */
#pragma once

#include "system/lines.h"

/* At this instant, and UNLIMITED if the kernel does not say. The caller's own processor is busy. */
uint64_t gca_idle_cpus(void);

/* The same, from the text of /proc/loadavg. */
uint64_t gca_idle_cpus_from(struct gca_lines *loadavg, uint64_t online_cpus);

/* How many processors the calling thread may run on. */
unsigned gca_allowed_cpus(void);

/* The size of the processor's largest cache, or UNLIMITED if it is unknown. */
uint64_t gca_last_cache_bytes(void);
