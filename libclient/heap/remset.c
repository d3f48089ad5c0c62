/* The write barrier's slow path, and the sets that it fills. */
#include "heap/heap.h"
#include "recording/recorder.h"

#include <stdlib.h>

static struct gca_remset *find(struct gca_remset *set, const struct gca_space *target)
{
    while (set && set->target != target)
        set = set->next_of_source;
    return set;
}

static bool swap(struct gca_remset **list, struct gca_remset **expected, struct gca_remset *set)
{
    return __atomic_compare_exchange_n(list, expected, set, false, __ATOMIC_ACQ_REL,
                                       __ATOMIC_ACQUIRE);
}

/* Spares are only added while no thread is here, so an unchanged head has an unchanged tail. */
static struct gca_remset *empty_set(struct gca_remsets *remsets)
{
    struct gca_remset *set = __atomic_load_n(&remsets->spares, __ATOMIC_ACQUIRE);

    while (set && !swap(&remsets->spares, &set, set->next_spare))
        continue;
    if (!set && remsets->bytes < remsets->limit_bytes && (set = calloc(1, sizeof(*set))))
        remsets->bytes += sizeof(*set);
    return set;
}

/*
 * Takes no lock. A set joins its target's list first, so that no thread, and no forked child, can
 * fill one that a collection would not read. Of two threads' sets for one pair, one stays empty.
 */
static __attribute__((noinline)) struct gca_remset *add(struct gca_heap *heap, uint32_t source,
                                                        struct gca_space *target)
{
    struct gca_remset **list = &heap->arena.frames[source].remsets;
    struct gca_remset *set = heap->remsets.lost ? NULL : empty_set(&heap->remsets);

    if (!set) {
        heap->remsets.lost = true;
        return NULL;
    }
    set->target = target;
    set->source = source;
    while (!swap(&target->remsets, &set->next_of_target, set))
        continue;
    for (struct gca_remset *first = NULL, *rival; !swap(list, &first, set);
         set->next_of_source = first)
        if ((rival = find(first, target)))
            return rival;
    return set;
}

static struct gca_remset *find_or_add(struct gca_heap *heap, const gca_slot *slot,
                                      struct gca_space *target)
{
    uint32_t source = gca_frame_index(&heap->arena, slot);
    struct gca_remset *set =
        find(__atomic_load_n(&heap->arena.frames[source].remsets, __ATOMIC_ACQUIRE), target);

    return set ? set : add(heap, source, target);
}

static size_t word_of(const gca_slot *slot)
{
    return (uintptr_t)slot % GCA_FRAME / GCA_WORD / 64;
}

static uint64_t bit_of(const gca_slot *slot)
{
    return UINT64_C(1) << (uintptr_t)slot / GCA_WORD % 64;
}

void gca_remember(struct gca_heap *heap, const gca_slot *slot, struct gca_space *target)
{
    struct gca_remset *set = find_or_add(heap, slot, target);

    if (!set)
        return;
    set->bits[word_of(slot)] |= bit_of(slot);
    set->summary |= UINT64_C(1) << word_of(slot);
}

static bool set_bit(uint64_t *word, uint64_t bit)
{
    if (__atomic_load_n(word, __ATOMIC_RELAXED) & bit)
        return false;
    __atomic_fetch_or(word, bit, __ATOMIC_RELAXED);
    return true;
}

void gca_remember_store(struct gca_mutator *mutator, const gca_slot *slot, const void *value)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_space *target = gca_frame_of(&heap->arena, value)->space;
    const struct gca_frame *source = gca_frame_of(&heap->arena, slot);

    /* Only a stale pointer leads to a free frame. The verifier finds those that are stored. */
    if (!source->space && heap->debug.verify)
        gca_heap_abort("gca_store was given a freed object: a pointer to it was kept across a "
                       "safepoint without a handle or a root");
    if (!target || !source->space)
        return;
    struct gca_remset *set = find_or_add(heap, slot, target);
    if (!set)
        return;
    set_bit(&set->summary, UINT64_C(1) << word_of(slot));
    mutator->remembered += set_bit(&set->bits[word_of(slot)], bit_of(slot));
}

void gca_store_slow(struct gca_thread *thread, void *object, void *field, void *value)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    struct gca_heap *heap = mutator->heap;

    if (heap->recorder) {
        gca_record_store(heap, object, field, value);
    } else if (heap->collector->store) {
        heap->collector->store(mutator, object, field, value);
    } else {
        /* In this order, so that a fork by another thread never sees the store alone. */
        if (gca_arena_holds(&heap->arena, value))
            gca_remember_store(mutator, field, value);
        __atomic_store_n((void **)field, value, __ATOMIC_RELEASE);
    }
}

/* With this shift, every address has the first entry of each table. */
void gca_barrier_report(struct gca_mutator *mutator, bool all)
{
    static const uint32_t orders[] = {0, 1};

    mutator->thread.shift = 63;
    mutator->thread.source_order = &orders[all];
    mutator->thread.target_order = &orders[0];
}

bool gca_is_remembered(const struct gca_arena *arena, const gca_slot *slot,
                       const struct gca_space *target)
{
    const struct gca_remset *set = find(gca_frame_of(arena, slot)->remsets, target);

    return set && set->bits[word_of(slot)] & bit_of(slot);
}

struct gca_remset *gca_remset_take(struct gca_arena *arena, struct gca_space *target)
{
    struct gca_remset *set = target->remsets;

    if (!set)
        return NULL;
    target->remsets = set->next_of_target;

    struct gca_remset **link = &arena->frames[set->source].remsets;
    while (*link && *link != set)
        link = &(*link)->next_of_source;
    if (*link)
        *link = set->next_of_source;
    return set;
}

void gca_remset_recycle(struct gca_remsets *remsets, struct gca_remset *set)
{
    for (; set->summary; set->summary &= set->summary - 1)
        set->bits[__builtin_ctzll(set->summary)] = 0;
    set->next_of_source = set->next_of_target = NULL;
    set->next_spare = remsets->spares;
    remsets->spares = set;
}

void gca_remsets_free_spares(struct gca_remsets *remsets)
{
    for (struct gca_remset *set; (set = remsets->spares);) {
        remsets->spares = set->next_spare;
        remsets->bytes -= sizeof(*set);
        free(set);
    }
}
