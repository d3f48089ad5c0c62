/* Makes libgc collect now, exactly as if its own trigger had fired. */
#pragma once

#include "adapters/libgc/binding.h"

/* Collects, unless that is unsafe here or libgc's count of collections is no longer `collections`.
 * Returns whether the count has changed by the end. The caller must not hold libgc's lock. */
bool force_collection(size_t collections);

/* The same for the idle thread, which is registered with libgc only during the call. */
bool force_collection_from_idle_thread(size_t collections);

/* These two need libgc's lock. The first returns the true count of bytes allocated since the last
 * collection. The second makes libgc's own count true again. */
size_t unbiased_bytes_since_gc(void);
void remove_count_bias(void);

/* Removes the bias from one of libgc's counts that was read without the lock. On a 32-bit machine a
 * true count can be as large as the bias, so there the count is left as it is. */
static inline size_t unbiased_count(size_t bytes)
{
    return sizeof(size_t) >= 8 && bytes >= LIBGC_COUNT_BIAS ? bytes - LIBGC_COUNT_BIAS : bytes;
}
