/*
 * Transparent huge pages for libgc's heap, where they help. They save page faults, unless the
 * kernel has to compact memory for them or a hypervisor has to back them afresh, which makes them
 * several times slower than small ones. So their cost is measured as the heap grows. Needs libgc's
 * lock.
 */
#pragma once

#include <gcadvisor/advice.h>
#include <stdbool.h>

void huge_pages_update(bool allowed, const struct gca_usage *usage);

/* Call before a release, or khugepaged would fill the released ranges in again. */
void huge_pages_stop(void);
