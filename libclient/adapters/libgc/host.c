/* Searches the loaded objects for libgc, and interprets GCADVISOR_COLLECTOR. */
#include "adapters/libgc/host.h"

#include <dlfcn.h>
#include <limits.h>
#include <link.h>
#include <stdio.h>
#include <string.h>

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

void *libgc_open(void)
{
    struct nth_object nth;
    void *found = NULL;

    /* dlopen must not run inside dl_iterate_phdr: they take two locks in opposite orders. */
    for (size_t i = 1; !found && (nth.skip = i, dl_iterate_phdr(copy_nth_name, &nth)); i++) {
        void *library = dlopen(nth.name, RTLD_LAZY | RTLD_NOLOAD);
        void *signature = library ? dlsym(library, LIBGC_SIGNATURE) : NULL;
        Dl_info owner;

        if (signature && dladdr(signature, &owner) && strcmp(owner.dli_fname, nth.name) == 0)
            found = library;
        else if (library)
            dlclose(library);
    }
    dlerror();
    return found;
}

bool libgc_is_own_collector(const char *name)
{
    return !name || !*name || strcasecmp(name, "libgc") == 0 || strcasecmp(name, "default") == 0;
}

bool libgc_is_auto_collector(const char *name)
{
    return name && strcasecmp(name, "auto") == 0;
}
