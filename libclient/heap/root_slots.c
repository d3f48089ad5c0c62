/* Passes a range of roots to a visitor, without their tags. */
#include "heap/root_slots.h"

/* Tagged roots are untagged this many at a time, which spreads the cost of the visitor's call. */
#define UNTAGGED_SLOTS 64

/* A word that is no pointer shows as NULL. A word is written only if its object has moved. */
static void visit_tagged(struct gca_heap *heap, enum gca_root_kind kind, gca_slot *slots,
                         size_t count, gca_root_visitor *visitor, void *data)
{
    const struct gca_tagging tagging = heap->tagging;
    struct gca_root_origin origin = {slots, 0, count};
    gca_slot untagged[UNTAGGED_SLOTS];

    if (!tagging.address_mask)
        gca_heap_abort("a scope is GCA_TAGGED, but the heap's options give no tagging");
    heap->root_origin = &origin;
    for (; origin.first < count; origin.first += UNTAGGED_SLOTS) {
        size_t batch = min_u64(count - origin.first, UNTAGGED_SLOTS);
        gca_slot *words = slots + origin.first;

        for (size_t i = 0; i < batch; i++)
            untagged[i] = gca_untag(&tagging, words[i]);
        visitor(data, kind, untagged, batch);
        for (size_t i = 0; i < batch; i++)
            if (untagged[i] != gca_untag(&tagging, words[i]))
                words[i] = gca_retag(&tagging, words[i], untagged[i]);
    }
    heap->root_origin = NULL;
}

void gca_visit_slots(struct gca_heap *heap, enum gca_root_kind kind, gca_slot *slots, size_t count,
                     gca_root_visitor *visitor, void *data)
{
    if (count & GCA_TAGGED)
        visit_tagged(heap, kind, slots, count & ~GCA_TAGGED, visitor, data);
    else
        visitor(data, kind, slots, count);
}
