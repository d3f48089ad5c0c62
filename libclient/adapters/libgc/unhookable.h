/* Finds a libgc whose functions the adapter cannot hook. */
#pragma once

#include <stdint.h>

/* Warns if a loaded object holds such a libgc. `hooked_address` is any address in the libgc that
 * the adapter does hook, or 0. */
void warn_of_unhookable_libgc(uintptr_t hooked_address);
