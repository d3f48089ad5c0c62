/*
 * The barrier only logs where the program writes. The next collection reads what is there by then,
 * and moves the entry to a remembered set if its target is not condemned yet.
 */
#include "collectors/copying/barrier.h"

#include "collectors/copying/state.h"

static struct gca_slot_log *log_of(const struct gca_mutator *mutator)
{
    return &gca_copying_of(mutator->heap->collector)->log;
}

static void add(struct gca_mutator *mutator, enum gca_entry_kind kind, const void *address)
{
    mutator->remembered_slots +=
        gca_log_add(log_of(mutator), kind, address, gca_log_bit(address)) != 0;
}

/* Another thread may be setting GCA_HASHED in the header. */
static uint64_t header_of(char *object)
{
    return __atomic_load_n(gca_header(object), __ATOMIC_RELAXED);
}

/* Only a stale pointer leads to a free frame. */
static bool is_freed(const struct gca_heap *heap, const char *object)
{
    if (__atomic_load_n(&heap->arena.order[gca_frame_index(&heap->arena, object)],
                        __ATOMIC_RELAXED) != GCA_ORDER_NEVER)
        return false;
    if (heap->debug.verify)
        gca_heap_abort("gca_store was given a freed object: a pointer to it was kept across a "
                       "safepoint without a handle or a root");
    return true;
}

void gca_copying_log_store(struct gca_mutator *mutator, char *object, gca_slot *slot)
{
    const struct gca_heap *heap = mutator->heap;

    if (is_freed(heap, object))
        return;
    if (!(heap->features & GCA_TRACED_TYPES) && !heap->tagging.address_mask) {
        add(mutator, GCA_ENTRY_SLOT, slot);
        return;
    }
    uint64_t header = header_of(object);
    const struct gca_layout *layout = gca_layout_in(heap->types.layouts, header);
    const struct gca_field *field =
        layout->has_tagged_fields
            ? gca_field_at(layout, header >> 32, (uint64_t)((char *)slot - object))
            : NULL;

    if (layout->tracer)
        add(mutator, GCA_ENTRY_OBJECT, object);
    else
        add(mutator, field ? gca_kind_of_field(field) : GCA_ENTRY_SLOT, slot);
}

/* Logs first, so that a fork by another thread never sees a store that is not logged. */
void gca_copying_store(struct gca_mutator *mutator, char *object, gca_slot *slot, char *value)
{
    gca_copying_log_store(mutator, object, slot);
    __atomic_store_n(slot, value, __ATOMIC_RELEASE);
}

void gca_copying_will_write(struct gca_mutator *mutator, char *object, char *start, size_t bytes)
{
    const struct gca_heap *heap = mutator->heap;

    if (__atomic_load_n(&heap->arena.order[gca_frame_index(&heap->arena, object)],
                        __ATOMIC_RELAXED) == GCA_ORDER_FIRST ||
        is_freed(heap, object))
        return;
    if (gca_layout_in(heap->types.layouts, header_of(object))->tracer)
        add(mutator, GCA_ENTRY_OBJECT, object);
    else
        mutator->remembered_slots += gca_log_fields(log_of(mutator), false, object, start,
                                                    start + min_u64(bytes, heap->arena.bytes));
}

/* The inline test knows one bitmap. In a heap with tagging, most stores are to tagged fields. */
void gca_copying_attach(struct gca_mutator *mutator)
{
    bool tags = mutator->heap->tagging.address_mask;

    mutator->thread.logged =
        log_of(mutator)->tables[tags ? GCA_ENTRY_TAGGED_SLOT : GCA_ENTRY_SLOT].words;
}

bool gca_copying_knows_pointer(struct gca_collector *collector, char *object,
                               const struct gca_field *field, gca_slot *slot, char *target)
{
    const struct gca_copying *copying = gca_copying_of(collector);
    const struct gca_arena *arena = &copying->heap->arena;
    const struct gca_space *space = gca_frame_of(arena, target)->space;
    enum gca_entry_kind kind = field ? gca_kind_of_field(field) : GCA_ENTRY_OBJECT;
    const void *source = field ? (const void *)slot : object;

    return space->order >= gca_frame_of(arena, source)->space->order ||
           copying->remsets.overflowed || gca_log_has(&copying->log, kind, source) ||
           gca_is_remembered(arena, kind, source, space);
}
