/* Finds a libgc that the adapter cannot get in front of. */
#pragma once

/* Every libgc reads this variable, and nothing else names it. gcadvisorctl looks for it too. */
#define LIBGC_FINGERPRINT "GC_LARGE_ALLOC_WARN_INTERVAL"

/* A program that links the adapter statically has this, and needs no other. */
#define ADAPTER_FINGERPRINT "gcadvisor's adapter is linked in"

/* Tells the user if one is loaded. */
void report_unreachable_libgc(void);
