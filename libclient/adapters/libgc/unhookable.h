/* Finds a libgc whose functions the adapter cannot hook. */
#pragma once

#include <stdint.h>

/* The name of a loaded object that holds such a libgc, or NULL. `hooked_address` is any address in
 * the libgc that we do hook, or 0. */
const char *find_unhookable_libgc(uintptr_t hooked_address);

/* Warns if there is such an object. */
void warn_of_unhookable_libgc(uintptr_t hooked_address);
