/* Finds the real libgc, however the program loaded it. */
#include "adapters/libgc/libgc.h"

#include "adapters/libgc/unreachable.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define LIBGC_SONAME "libgc.so.1"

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
    LIBGC_OPTIONAL(BIND_OPTIONAL)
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

static bool search_global(void)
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
    bool found = search_global();
    void *library = found ? NULL : libgc_open();

    /* Some other collector may use libgc's names. Its calls are only passed on. */
    if (!found && !library && dlsym(RTLD_NEXT, "GC_malloc"))
        found = bind_all(RTLD_NEXT);
    /* A program that calls only what we hook may have lost libgc to the linker's --as-needed. */
    if (!found && !library)
        library = dlopen(LIBGC_SONAME, RTLD_LAZY | RTLD_GLOBAL);
    if (library)
        found = bind_all(library);
    errno = saved_errno;
    return found;
}

void libgc_on_load(void)
{
    search_global();
    report_unreachable_libgc();
}

void libgc_explain_choice(void)
{
    if (!libgc_is_own_collector(secure_getenv("GCADVISOR_COLLECTOR")) &&
        !dlsym(RTLD_DEFAULT, "GC_ADVISOR_STAND_IN"))
        gca_tell("it stays on libgc, under advice: only sticky and boundary can stand in for "
                 "that, and they need libgcadvisor-gc.so.1 first in LD_PRELOAD");
}
