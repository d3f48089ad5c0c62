/* Binds the table to the real libgc: by the linker, or else by a search at run time. */
#include "adapters/libgc/binding.h"

#include "adapters/libgc/host.h"
#include "adapters/libgc/unhookable.h"
#include "protocol/fingerprints.h"
#include "system/error.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#ifdef LIBGC_LINKED

/* The linker's --wrap sends the program's calls to the hooks, and __real_GC_* to libgc. */

/* NOLINTBEGIN(bugprone-macro-parentheses, bugprone-reserved-identifier): these are declarations. */
#define DECLARE_REAL(result, name, parameters)                                                     \
    __attribute__((weak)) result __real_GC_##name parameters;
#define DECLARE_OPTIONAL(result, name, parameters)                                                 \
    __attribute__((weak)) result GC_##name parameters;
#define DECLARE_REQUIRED(result, name, parameters) result GC_##name parameters;
/* NOLINTEND(bugprone-macro-parentheses, bugprone-reserved-identifier) */
#define BIND_REAL(result, name, parameters) .name = __real_GC_##name,
#define BIND(result, name, parameters) .name = GC_##name,

/* A weak reference links no member of an archive. The required functions link every member that
 * holds an interposed or optional one. */
LIBGC_INTERPOSED(DECLARE_REAL)
LIBGC_OPTIONAL(DECLARE_OPTIONAL)
LIBGC_REQUIRED(DECLARE_REQUIRED)
extern void *GC_least_plausible_heap_addr, *GC_greatest_plausible_heap_addr;

struct libgc libgc = {.least_plausible_heap_addr = &GC_least_plausible_heap_addr,
                      .greatest_plausible_heap_addr = &GC_greatest_plausible_heap_addr,
                      .found = true,
                      LIBGC_INTERPOSED(BIND_REAL) LIBGC_OPTIONAL(BIND) LIBGC_REQUIRED(BIND)};

bool libgc_search(void)
{
    return true;
}

void libgc_on_load(void)
{
    static const char fingerprint[] = ADAPTER_FINGERPRINT;

    /* This use stops the linker from dropping the text. */
    __asm__ volatile("" : : "r"(fingerprint));
}

const char *libgc_explain_collector(void)
{
    return NULL;
}

#else /* The adapter is a shared library. */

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
    /* A program that names these variables has its own copy of them, by a copy relocation, and
     * libgc then uses that copy. */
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

/* The global scope is not enough: a plug-in opened with RTLD_LOCAL calls the adapter, yet its libgc
 * is outside that scope. */
bool libgc_search(void)
{
    int saved_errno = errno;
    bool found = search_global();
    void *library = found ? NULL : libgc_open();

    /* Another collector may export libgc's names. The hooks then only pass its calls on. */
    if (!found && !library && dlsym(RTLD_NEXT, "GC_malloc"))
        found = bind_all(RTLD_NEXT);
    /* If a program calls only functions that we hook, the linker's --as-needed may have dropped
     * libgc from its dependencies. */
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
    warn_of_unhookable_libgc((uintptr_t)libgc.get_heap_size);
}

const char *libgc_explain_collector(void)
{
    const char *collector = secure_getenv("GCADVISOR_COLLECTOR");

    if (libgc_is_own_collector(collector))
        return NULL;
    bool preloaded = dlsym(RTLD_DEFAULT, "GC_ADVISOR_STAND_IN");
    const char *reason = dlsym(RTLD_DEFAULT, REPLACEMENT_REASON);
    dlerror();
    if (preloaded)
        return reason;
    if (!libgc_is_auto_collector(collector))
        gca_warn("it stays on libgc, under advice: only sticky and boundary can replace "
                 "libgc, and they need libgcadvisor-gc.so.1 first in LD_PRELOAD");
    return "libgcadvisor-gc.so.1, which replaces libgc, is not in LD_PRELOAD";
}

#endif
