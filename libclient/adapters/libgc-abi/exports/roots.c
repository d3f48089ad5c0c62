/* libgc's functions that add and remove roots. */
#include "adapters/libgc-abi/roots.h"

#include "adapters/libgc-abi/exports/export.h"

#include <dlfcn.h>

EXPORT void GC_add_roots(void *start, void *end)
{
    FORWARD_UNLESS_REPLACING(add_roots, start, end);
    abi_roots_add(start, end);
}

EXPORT void GC_remove_roots(void *start, void *end)
{
    FORWARD_UNLESS_REPLACING(remove_roots, start, end);
    abi_roots_remove((uintptr_t)start, (uintptr_t)end);
}

EXPORT void GC_clear_roots(void)
{
    FORWARD_UNLESS_REPLACING(clear_roots);
    abi_roots_remove(0, UINTPTR_MAX);
}

/* There is nothing to record, because each collection lists the loaded objects again. */
EXPORT void *GC_dlopen(const char *path, int flags)
{
    FORWARD_UNLESS_REPLACING(dlopen, path, flags);
    return dlopen(path, flags);
}
