/* libgc's functions that add, remove and push roots. */
#include "adapters/libgc-abi/exports/export.h"
#include "adapters/libgc-abi/other_roots.h"
#include "adapters/libgc-abi/static_roots.h"

#include <dlfcn.h>

EXPORT void GC_add_roots(void *start, void *end)
{
    FORWARD_UNLESS_REPLACING(add_roots, start, end);
    abi_static_roots_add(start, end);
}

EXPORT void GC_remove_roots(void *start, void *end)
{
    FORWARD_UNTIL_REPLACING(remove_roots, start, end);
    abi_static_roots_remove((uintptr_t)start, (uintptr_t)end);
}

EXPORT void GC_clear_roots(void)
{
    FORWARD_UNLESS_REPLACING(clear_roots);
    abi_static_roots_remove(0, UINTPTR_MAX);
}

EXPORT void GC_exclude_static_roots(void *start, void *end)
{
    if (abi_mode != ABI_FORWARDING)
        abi_static_roots_exclude(start, end);
    FORWARD_UNTIL_REPLACING(exclude_static_roots, start, end);
}

EXPORT void GC_clear_exclusion_table(void)
{
    if (abi_mode != ABI_FORWARDING)
        abi_static_roots_clear_exclusions();
    FORWARD_UNTIL_REPLACING(clear_exclusion_table);
}

EXPORT void GC_register_has_static_roots_callback(abi_segment_filter *filter)
{
    abi_static_roots_set_filter(filter);
    /* Once the mode is decided, libgc has our own filter, which calls the program's. */
    FORWARD_UNLESS(abi_mode != ABI_UNDECIDED && abi_real.register_has_static_roots_callback,
                   abi_real_nothing, register_has_static_roots_callback, filter);
}

EXPORT int GC_is_tmp_root(void *address)
{
    FORWARD_UNTIL_REPLACING(is_tmp_root, address);
    return abi_static_roots_is_temporary(address);
}

/* These two must not decide the mode, since a program may call them before it sets its options. */
EXPORT abi_callback *GC_get_push_other_roots(void)
{
    return abi_other_roots_get();
}

EXPORT void GC_set_push_other_roots(abi_callback *procedure)
{
    abi_other_roots_set(procedure);
}

static void push(const char *start, const char *end)
{
    if (abi_pushing_marker && start && start < end)
        gca_mark_ambiguous(abi_pushing_marker, start, end);
}

EXPORT void GC_push_all(void *start, void *end)
{
    FORWARD_UNLESS_REPLACING(push_all, start, end);
    push(start, end);
}

EXPORT void GC_push_all_eager(void *start, void *end)
{
    FORWARD_UNLESS_REPLACING(push_all_eager, start, end);
    push(start, end);
}

/* We do not track writes outside the heap, so every page counts as dirty. */
EXPORT void GC_push_conditional(void *start, void *end, int all)
{
    FORWARD_UNLESS_REPLACING(push_conditional, start, end, all);
    push(start, end);
}

/* There is nothing to record, because each collection lists the loaded objects again. */
EXPORT void *GC_dlopen(const char *path, int flags)
{
    FORWARD_UNLESS(abi_is_replacing_already(), dlopen, dlopen, path, flags);
    return dlopen(path, flags);
}
