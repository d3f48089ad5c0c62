/* Finds the real libgc, however the program loaded it. */
#include "bdw/libgc.h"

#include "system/text.h"

#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <link.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* Every libgc has this, and the adapter does not. */
#define SIGNATURE "GC_get_heap_size"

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
    if (dlsym(RTLD_NEXT, SIGNATURE))
        return bind_all(RTLD_NEXT);
    dlerror();
    return false;
}

struct nth_object {
    size_t skip;
    char name[PATH_MAX];
};

static int copy_nth_name(struct dl_phdr_info *object, size_t size, void *context)
{
    struct nth_object *nth = context;

    (void)size;
    if (nth->skip-- > 0)
        return 0;
    snprintf(nth->name, sizeof(nth->name), "%s", object->dlpi_name);
    return 1;
}

/* A plug-in opened with RTLD_LOCAL calls the adapter, yet its libgc is not in the global scope. */
bool libgc_search(void)
{
    int saved_errno = errno;
    bool found = libgc_search_global();
    struct nth_object nth;

    /* dlopen must not run inside dl_iterate_phdr: they take two locks in opposite orders. */
    for (size_t i = 1; !found && (nth.skip = i, dl_iterate_phdr(copy_nth_name, &nth)); i++) {
        void *library = dlopen(nth.name, RTLD_LAZY | RTLD_NOLOAD);
        void *signature = library ? dlsym(library, SIGNATURE) : NULL;
        Dl_info owner;

        /* The handle is kept, so that libgc stays loaded for as long as we point into it. */
        if (signature && dladdr(signature, &owner) && strcmp(owner.dli_fname, nth.name) == 0)
            found = bind_all(library);
        else if (library)
            dlclose(library);
    }
    dlerror();
    errno = saved_errno;
    return found;
}

void adapter_tell(const char *format, ...)
{
    char text[512];
    int saved_errno = errno;
    va_list arguments;
    int length = snprintf(text, sizeof(text), "gcadvisor: %.64s: ", program_invocation_short_name);

    va_start(arguments, format);
    vsnprintf(text + length, sizeof(text) - (size_t)length, format, arguments);
    va_end(arguments);
    gca_text_clean(text, sizeof(text), text, sizeof(text));
    size_t bytes = strlen(text);
    text[bytes++] = '\n';
    if (write(STDERR_FILENO, text, bytes) < 0) {
        /* There is nobody to tell. */
    }
    errno = saved_errno;
}
