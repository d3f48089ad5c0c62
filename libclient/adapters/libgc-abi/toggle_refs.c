/*
 * Keeps toggle references in an array. Even a partial collection visits them all, because the
 * program must be asked before the collector knows which objects it will threaten.
 */
#include "adapters/libgc-abi/toggle_refs.h"

#include "adapters/libgc-abi/vector.h"

/* The values of GC_ToggleRefStatus. */
enum status {
    DROP,
    STRONG,
    WEAK,
};

struct toggle_ref {
    void *object; /* NULL once it has died */
    bool strong;
};

static struct vector refs = {.item_bytes = sizeof(struct toggle_ref)};

static struct toggle_ref *ref_at(size_t position)
{
    return vector_at(&refs, position);
}

/* As in libgc, this does nothing while there is no callback. */
int abi_toggle_refs_add(void *object, bool strong)
{
    struct toggle_ref *ref;

    if (!abi_real.get_toggleref_func())
        return ABI_SUCCESS;
    if (!(ref = vector_push(&refs)))
        return ABI_NO_MEMORY;
    *ref = (struct toggle_ref){object, strong};
    return ABI_SUCCESS;
}

void abi_toggle_refs_ask(void)
{
    abi_toggle_callback *callback = abi_real.get_toggleref_func();
    size_t kept = 0;

    if (!callback)
        return;
    for (size_t i = 0; i < refs.count; i++) {
        void *object = ref_at(i)->object;
        unsigned status = object ? callback(object) : DROP;

        if (status > WEAK)
            abi_real_abort("The toggle reference callback returned an unknown status");
        if (status != DROP)
            *ref_at(kept++) = (struct toggle_ref){object, status == STRONG};
    }
    vector_trim(&refs, 0);
    refs.count = kept;
}

void abi_toggle_refs_mark_strong(struct gca_marker *marker)
{
    for (size_t i = 0; i < refs.count; i++)
        if (ref_at(i)->strong)
            gca_mark_pointer(marker, ref_at(i)->object);
}

void abi_toggle_refs_clear_dead(void)
{
    for (size_t i = 0; i < refs.count; i++)
        if (abi_is_unmarked(ref_at(i)->object))
            ref_at(i)->object = NULL;
}
