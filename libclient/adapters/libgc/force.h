/* Has libgc collect now, as it would on its own. These need libgc's lock to be free, unless they
 * say.
 */
#pragma once

#include "adapters/libgc/libgc.h"

/* Collects unless that is unsafe, or libgc's count of collections has passed `collections`. Returns
 * whether it has by the end. */
bool force_collection(size_t collections);

/* Likewise from the helper thread, which libgc does not know. */
bool force_collection_as_helper(size_t collections);

/* With the lock: the true count of bytes since the last collection; and putting libgc's right. */
size_t force_allocated_bytes(void);
void force_cancel(void);

/* Without the lock: one of libgc's counts, as it really is. With 32 bits a real one can be as high.
 */
static inline size_t force_true_count(size_t bytes)
{
    return sizeof(size_t) >= 8 && bytes >= LIBGC_OVERDUE ? bytes - LIBGC_OVERDUE : bytes;
}
