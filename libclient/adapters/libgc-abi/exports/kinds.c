/* libgc's functions that define kinds of object and their procedures (gc_mark.h, gc_disclaim.h). */
#include "adapters/libgc-abi/kinds.h"

#include "adapters/libgc-abi/allocation.h"
#include "adapters/libgc-abi/descriptors.h"
#include "adapters/libgc-abi/exports/export.h"

/* Set in the first word of an object from GC_finalized_malloc, which points to its closure. The
 * first word of a free cell never has it. */
#define CLOSURE_TAG 1

struct closure {
    libgc_finalizer *function;
    void *data;
};

/* libgc keeps a kind's free lists in this array, which has an entry for each small size. We keep
 * none there, so one array, which stays empty, serves every kind. */
static void *empty_free_lists[LIBGC_BLOCK_BYTES / 2 / ABI_GRANULE_BYTES + 1];

static unsigned new_kind(uintptr_t descriptor, bool adds_size, bool zeroed)
{
    abi_scanner *scan = adds_size    ? abi_scan_by_sized_descriptor
                        : descriptor ? abi_scan_by_descriptor
                                     : NULL;

    return (unsigned)abi_kind_define((struct gca_kind){scan, descriptor, .zeroed = zeroed});
}

/* The caller of a function that ends in _inner holds the lock. Ours nests, so the two are alike. */
/* NOLINTBEGIN(bugprone-macro-parentheses): these are definitions. */
#define DEFINING_FUNCTIONS(suffix)                                                                 \
    EXPORT void **GC_new_free_list##suffix(void)                                                   \
    {                                                                                              \
        FORWARD_UNLESS_REPLACING(new_free_list##suffix);                                           \
        return empty_free_lists;                                                                   \
    }                                                                                              \
    EXPORT unsigned GC_new_kind##suffix(void **lists, uintptr_t descriptor, int adds_size,         \
                                        int zeroed)                                                \
    {                                                                                              \
        FORWARD_UNLESS_REPLACING(new_kind##suffix, lists, descriptor, adds_size, zeroed);          \
        return new_kind(descriptor, adds_size, zeroed);                                            \
    }                                                                                              \
    EXPORT unsigned GC_new_proc##suffix(abi_mark_procedure *procedure)                             \
    {                                                                                              \
        FORWARD_UNLESS_REPLACING(new_proc##suffix, procedure);                                     \
        ABI_LOCKED;                                                                                \
        return abi_procedure_add(procedure);                                                       \
    }

/* NOLINTEND(bugprone-macro-parentheses) */

DEFINING_FUNCTIONS()
DEFINING_FUNCTIONS(_inner)

EXPORT struct gca_marker *GC_mark_and_push(void *object, struct gca_marker *top, void *limit,
                                           void **source)
{
    FORWARD_UNLESS_REPLACING(mark_and_push, object, top, limit, source);
    gca_mark_pointer(top, object);
    return top;
}

/* Our reports do not name an object's type, so only the real libgc has a use for this. */
EXPORT void GC_register_describe_type_fn(int kind, void (*describer)(void *object, char *text))
{
    FORWARD_UNTIL_REPLACING(register_describe_type_fn, kind, describer);
}

EXPORT void GC_register_disclaim_proc(int number, int (*disclaim)(void *), int keeps_successors)
{
    FORWARD_UNLESS_REPLACING(register_disclaim_proc, number, disclaim, keeps_successors);
    ABI_LOCKED;
    struct gca_kind *kind = gca_kinds_find(abi_collector.table->kinds, abi_kind_of(number));

    kind->disclaim = disclaim;
    kind->keeps_successors = keeps_successors;
}

static int run_closure(void *cell)
{
    char **words = cell;

    if ((uintptr_t)words[0] & CLOSURE_TAG) {
        const struct closure *closure = (void *)(words[0] - CLOSURE_TAG);

        closure->function(words + 1, closure->data);
    }
    return 0;
}

static unsigned finalized_kind(void)
{
    static _Atomic int number;

    return abi_kind_define_once(&number, (struct gca_kind){abi_scan_by_sized_descriptor, ABI_LENGTH,
                                                           run_closure, .keeps_successors = true});
}

EXPORT void GC_init_finalized_malloc(void)
{
    FORWARD_UNLESS_REPLACING(init_finalized_malloc);
    finalized_kind();
}

EXPORT void *GC_finalized_malloc(size_t bytes, const struct closure *closure)
{
    FORWARD_UNLESS_REPLACING(finalized_malloc, bytes, closure);
    const char **words = abi_allocate(sat_add(bytes, GCA_WORD), finalized_kind());

    if (!words)
        return NULL;
    words[0] = (const char *)closure + CLOSURE_TAG;
    return words + 1;
}
