/* Looks up the real libgc's functions. */
#include "adapters/libgc-abi/real_libgc.h"

#include "adapters/libgc/host.h"
#include "adapters/libgc/loaded_objects.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct abi_real_libgc abi_real;

/* NOLINTNEXTLINE(*-reserved-identifier,cert-dcl*): the linker names the section's bounds. */
extern ABI_HIDDEN struct abi_forward __start_abi_forwards[], __stop_abi_forwards[];

bool abi_is_exported(const char *name)
{
    for (struct abi_forward *forward = __start_abi_forwards; forward < __stop_abi_forwards;
         forward++)
        if (strcmp(forward->name, name) == 0)
            return true;
    return false;
}

/* RTLD_NEXT misses a libgc that came with a plug-in, so that one is searched by its handle. */
void *abi_real_find(const char *name)
{
    static _Atomic(void *) library;
    void *address = dlsym(RTLD_NEXT, name);
    void *handle = library;

    if (!address && !handle)
        library = handle = libgc_open();
    return address || !handle ? address : dlsym(handle, name);
}

static void bind_name(const char *name, void *slot, const char **missing)
{
    void *address = abi_real_find(name);

    memcpy(slot, &address, sizeof(address));
    if (!address && missing)
        *missing = name;
}

/* An executable that refers to a variable has its own copy of it, by a copy relocation. */
static void bind_variable(const char *name, void *slot, const char **missing)
{
    void *address = dlsym(RTLD_DEFAULT, name);

    memcpy(slot, &address, sizeof(address));
    if (!address)
        bind_name(name, slot, missing);
}

abi_callback *abi_real_rebind(struct abi_forward *forward, abi_callback *fallback)
{
    int saved_errno = errno;
    abi_callback *function;

    bind_name(forward->name, &function, NULL);
    /* The program must not find a failed look-up in dlerror. */
    if (function)
        forward->function = function;
    else
        dlerror();
    errno = saved_errno;
    return function ? function : fallback;
}

uintptr_t abi_real_nothing(void)
{
    return 0;
}

void abi_real_bind_forwards(void)
{
    static struct abi_forward *next = __start_abi_forwards;

    while (next < __stop_abi_forwards)
        abi_real_rebind(next++, NULL);
}

const char *abi_real_bind(void)
{
    const char *missing = NULL;

#define BIND_REQUIRED(result, name, parameters) bind_name("GC_" #name, &abi_real.name, &missing);
    abi_real_bind_forwards();
    ABI_SETTINGS(BIND_REQUIRED)
#define BIND_VARIABLE(name) bind_variable("GC_" #name, &abi_real.name, &missing);
    BIND_VARIABLE(gc_no)
    BIND_VARIABLE(gcj_debug_kind)
    BIND_VARIABLE(gcj_kind)
    BIND_VARIABLE(greatest_plausible_heap_addr)
    BIND_VARIABLE(is_valid_displacement_print_proc)
    BIND_VARIABLE(is_visible_print_proc)
    BIND_VARIABLE(least_plausible_heap_addr)
    BIND_VARIABLE(same_obj_print_proc)
    BIND_VARIABLE(parallel)
    BIND_VARIABLE(stackbottom)
    bind_name("GC_register_has_static_roots_callback", &abi_real.register_has_static_roots_callback,
              NULL);
    bind_name("GC_get_sp_corrector", &abi_real.get_sp_corrector, NULL);
    /* The program must not find our failed look-ups in dlerror. */
    dlerror();
    return missing;
}

bool abi_real_is_object(const struct dl_phdr_info *object)
{
    return loaded_object_contains(object, (uintptr_t)abi_real.is_disabled);
}

void abi_real_abort(const char *message)
{
    abi_real.get_abort_func()(message);
    abort();
}
