/* Finds the real libgc, however the program loaded it. */
#include "bdw/libgc.h"

#include <dlfcn.h>
#include <errno.h>
#include <string.h>

struct libgc libgc;

static void bind_symbol(void *library, const char *name, void *slot, bool required)
{
    void *address = dlsym(library, name);

    memcpy(slot, &address, sizeof(address));
    if (!address && required)
        libgc.missing = name;
}

/* Threads that race here all write the same values. */
static bool bind_all(void *library)
{
#define BIND_OPTIONAL(result, name, parameters)                                                    \
    bind_symbol(library, "GC_" #name, &libgc.name, false);
#define BIND_REQUIRED(result, name, parameters)                                                    \
    bind_symbol(library, "GC_" #name, &libgc.name, true);
    LIBGC_INTERPOSED(BIND_OPTIONAL)
    LIBGC_THREADS(BIND_OPTIONAL)
    LIBGC_REQUIRED(BIND_REQUIRED)
    /* A program that names these variables has its own copy of them, which libgc then uses. */
    void *scope = library == RTLD_NEXT ? RTLD_DEFAULT : library;
    bind_symbol(scope, "GC_least_plausible_heap_addr", &libgc.least_plausible_heap_addr, true);
    bind_symbol(scope, "GC_greatest_plausible_heap_addr", &libgc.greatest_plausible_heap_addr,
                true);
    dlerror();
    atomic_store_explicit(&libgc.found, true, memory_order_release);
    return true;
}

bool libgc_search_global(void)
{
    if (atomic_load_explicit(&libgc.found, memory_order_acquire))
        return true;
    if (dlsym(RTLD_NEXT, LIBGC_SIGNATURE))
        return bind_all(RTLD_NEXT);
    dlerror();
    return false;
}

/* A plug-in opened with RTLD_LOCAL calls the adapter, yet its libgc is not in the global scope. */
bool libgc_search(void)
{
    int saved_errno = errno;
    bool found = libgc_search_global();
    void *library = found ? NULL : libgc_open();

    if (library)
        found = bind_all(library);
    errno = saved_errno;
    return found;
}
