/* Strings by which gcadvisorctl and the libgc adapter recognise code that is linked statically. */
#pragma once

/* The name of a variable that every libgc reads, and that no other software mentions. */
#define LIBGC_FINGERPRINT "GC_LARGE_ALLOC_WARN_INTERVAL"

/* A program that contains this text has the adapter linked in, and needs none preloaded. */
#define ADAPTER_FINGERPRINT "gcadvisor's adapter is linked in"
