/* libgc's functions for finalizers, disappearing links and toggle references. */
#include "adapters/libgc-abi/exports/export.h"
#include "adapters/libgc-abi/finalizers.h"
#include "adapters/libgc-abi/links.h"
#include "adapters/libgc-abi/stock.h"
#include "adapters/libgc-abi/threads.h"
#include "adapters/libgc-abi/toggle_refs.h"

static bool set_finalizer(void *object, struct abi_finalizer wanted, struct abi_finalizer *previous)
{
    ABI_LOCKED;

    if (wanted.function)
        abi_stock_note_registration(true);
    return abi_finalizers_set(object, wanted, previous);
}

static void register_finalizer(void *object, struct abi_finalizer wanted,
                               libgc_finalizer **old_finalizer, void **old_data)
{
    struct abi_finalizer previous = {0};

    if (!abi_thread_ensure_attached() || !set_finalizer(object, wanted, &previous)) {
        abi_real.get_oom_fn()(abi_finalizer_record_bytes());
        return;
    }
    if (old_finalizer)
        *old_finalizer = previous.function;
    if (old_data)
        *old_data = previous.data;
}

#define FINALIZER_FUNCTION(name, order)                                                            \
    EXPORT void GC_##name LIBGC_FINALIZER_PARAMETERS                                               \
    {                                                                                              \
        FORWARD_UNLESS_REPLACING(name, object, finalizer, data, old_finalizer, old_data);          \
        register_finalizer(object, (struct abi_finalizer){finalizer, data, order}, old_finalizer,  \
                           old_data);                                                              \
    }

FINALIZER_FUNCTION(register_finalizer, ABI_ORDER_TOPOLOGICAL)
FINALIZER_FUNCTION(register_finalizer_ignore_self, ABI_ORDER_IGNORE_SELF)
FINALIZER_FUNCTION(register_finalizer_no_order, ABI_ORDER_NONE)
FINALIZER_FUNCTION(register_finalizer_unreachable, ABI_ORDER_UNREACHABLE)

EXPORT int GC_invoke_finalizers(void)
{
    FORWARD_UNTIL_REPLACING(invoke_finalizers);
    return abi_finalizers_run();
}

EXPORT int GC_should_invoke_finalizers(void)
{
    FORWARD_UNTIL_REPLACING(should_invoke_finalizers);
    return abi_finalizers_are_queued();
}

EXPORT void GC_finalize_all(void)
{
    FORWARD_UNTIL_REPLACING(finalize_all);
    abi_finalizers_run_all();
}

/* Every collection marks from our records, whichever roots the program has chosen. */
EXPORT void GC_push_finalizer_structures(void)
{
    FORWARD_UNLESS_REPLACING(push_finalizer_structures);
}

EXPORT void GC_dump_finalization(void)
{
    FORWARD_UNLESS_REPLACING(dump_finalization);
    ABI_LOCKED;

    abi_real.printf("Disappearing (short) links:\n");
    abi_links_print(ABI_SHORT_LINK);
    abi_real.printf("Disappearing long links:\n");
    abi_links_print(ABI_LONG_LINK);
    abi_real.printf("Finalizers:\n");
    abi_finalizers_print();
}

EXPORT int GC_toggleref_add(void *object, int strong)
{
    FORWARD_UNLESS(abi_is_replacing(), abi_unimplemented, toggleref_add, object, strong);
    ABI_LOCKED;

    abi_stock_note_registration(false);
    return abi_toggle_refs_add(object, strong);
}

static void check_link(void **link)
{
    if ((uintptr_t)link % GCA_WORD)
        abi_real_abort("The address of a link is misaligned");
}

#define LINK_FUNCTIONS(register_name, suffix, kind)                                                \
    EXPORT int GC_##register_name(void **link, const void *object)                                 \
    {                                                                                              \
        FORWARD_UNLESS(abi_is_replacing(), abi_unimplemented, register_name, link, object);        \
        check_link(link);                                                                          \
        ABI_LOCKED;                                                                                \
        abi_stock_note_registration(false);                                                        \
        return abi_links_add(kind, link, object);                                                  \
    }                                                                                              \
    EXPORT int GC_move_##suffix(void **from, void **to)                                            \
    {                                                                                              \
        FORWARD_UNLESS(abi_is_replacing(), abi_unimplemented, move_##suffix, from, to);            \
        check_link(to);                                                                            \
        ABI_LOCKED;                                                                                \
        return abi_links_move(kind, from, to);                                                     \
    }                                                                                              \
    EXPORT int GC_unregister_##suffix(void **link)                                                 \
    {                                                                                              \
        FORWARD_UNTIL_REPLACING(unregister_##suffix, link);                                        \
        ABI_LOCKED;                                                                                \
        return abi_links_remove(kind, link);                                                       \
    }

LINK_FUNCTIONS(general_register_disappearing_link, disappearing_link, ABI_SHORT_LINK)
LINK_FUNCTIONS(register_long_link, long_link, ABI_LONG_LINK)

/* The link is cleared when the object that contains it dies. */
EXPORT int GC_register_disappearing_link(void **link)
{
    FORWARD_UNLESS(abi_is_replacing(), abi_unimplemented, register_disappearing_link, link);
    void *object = abi_cell_at(link).start;

    if (!object)
        abi_real_abort("GC_register_disappearing_link: the link is not in the heap");
    return GC_general_register_disappearing_link(link, object);
}
