/* Replaces libgc's default procedure for other roots, and calls the current one. */
#include "adapters/libgc-abi/other_roots.h"

#include "adapters/libgc-abi/stacks.h"

#include <dlfcn.h>
#include <string.h>

ABI_THREAD_LOCAL struct gca_marker *abi_pushing_marker;

/* The real libgc stores the procedure. These are bound apart from `abi_real`, and earlier. */
static abi_callback *(*real_get)(void);
static void (*real_set)(abi_callback *procedure);

static abi_callback *libgc_default;
static bool adopted, stacks_are_marked;

static void push_stacks(void)
{
    if (libgc_default) {
        libgc_default();
    } else if (abi_pushing_marker) {
        abi_stacks_mark(abi_pushing_marker);
        stacks_are_marked = true;
    }
}

static bool are_in_one_object(const void *first, const void *second)
{
    Dl_info of_first, of_second;

    return dladdr(first, &of_first) && dladdr(second, &of_second) &&
           of_first.dli_fbase == of_second.dli_fbase;
}

bool abi_other_roots_adopt(void)
{
    if (real_set)
        return adopted;
    void *getter = abi_real_find("GC_get_push_other_roots");
    void *setter = abi_real_find("GC_set_push_other_roots");

    dlerror();
    if (!getter || !setter)
        return false;
    memcpy(&real_get, &getter, sizeof(getter));
    memcpy(&real_set, &setter, sizeof(setter));

    abi_callback *current = real_get();
    void *address;
    memcpy(&address, &current, sizeof(address));
    if ((adopted = are_in_one_object(address, getter))) {
        libgc_default = current;
        real_set(push_stacks);
    }
    return adopted;
}

/* A program may read the variable before its first call. Most processes have no libgc, and must
 * not pay for the search of every loaded object. */
__attribute__((constructor)) static void adopt_on_load(void)
{
    if (dlsym(RTLD_NEXT, "GC_get_push_other_roots"))
        abi_other_roots_adopt();
    dlerror();
}

void abi_other_roots_open(void)
{
    libgc_default = NULL;
}

abi_callback *abi_other_roots_get(void)
{
    abi_other_roots_adopt();
    return real_get ? real_get() : NULL;
}

void abi_other_roots_set(abi_callback *procedure)
{
    abi_other_roots_adopt();
    if (real_set)
        real_set(procedure);
}

void abi_other_roots_mark(struct gca_marker *marker)
{
    abi_callback *procedure = real_get();

    stacks_are_marked = false;
    if (procedure)
        procedure();
    if (!stacks_are_marked)
        abi_stacks_mark(marker);
}
