/* Fills remembered sets without a lock, and recycles them after a collection. */
#include "collectors/copying/remset.h"

#include "system/check.h"

#include <stdlib.h>

static struct gca_remset *find(struct gca_remset *set, const struct gca_space *target)
{
    while (set && set->target != target)
        set = set->next_of_source;
    return set;
}

static bool compare_and_swap(struct gca_remset **list, struct gca_remset **expected,
                             struct gca_remset *set)
{
    return __atomic_compare_exchange_n(list, expected, set, false, __ATOMIC_ACQ_REL,
                                       __ATOMIC_ACQUIRE);
}

/* Spares are added only while the world is stopped, so popping one has no ABA problem. */
static struct gca_remset *empty_set(struct gca_remsets *remsets)
{
    struct gca_budget *budget = &remsets->heap->budget;
    struct gca_remset *set = __atomic_load_n(&remsets->spares, __ATOMIC_ACQUIRE);

    while (set && !compare_and_swap(&remsets->spares, &set, set->next_spare))
        continue;
    if (!set && budget->remembered_bytes < budget->remembered_limit_bytes &&
        (set = calloc(1, sizeof(*set))))
        budget->remembered_bytes += sizeof(*set);
    return set;
}

/*
 * Links a new set into its target's list first, and only then into its source's list, where other
 * threads find it. So no thread, and no forked child, fills a set that a collection would not read.
 * If two threads race to add the same pair, the loser's set stays empty.
 */
static __attribute__((noinline)) struct gca_remset *add(struct gca_remsets *remsets,
                                                        uint32_t source, struct gca_space *target)
{
    struct gca_remset **list = &remsets->heap->arena.frames[source].remsets;
    struct gca_remset *set = remsets->overflowed ? NULL : empty_set(remsets);

    if (!set) {
        remsets->overflowed = true;
        return NULL;
    }
    set->target = target;
    set->source = source;
    while (!compare_and_swap(&target->remsets, &set->next_of_target, set))
        continue;
    for (struct gca_remset *first = NULL, *rival; !compare_and_swap(list, &first, set);
         set->next_of_source = first)
        if ((rival = find(first, target)))
            return rival;
    return set;
}

static struct gca_remset *find_or_add(struct gca_remsets *remsets, const gca_slot *slot,
                                      struct gca_space *target)
{
    uint32_t source = gca_frame_index(&remsets->heap->arena, slot);
    struct gca_remset *set = find(
        __atomic_load_n(&remsets->heap->arena.frames[source].remsets, __ATOMIC_ACQUIRE), target);

    return set ? set : add(remsets, source, target);
}

static size_t word_of(const gca_slot *slot)
{
    return (uintptr_t)slot % GCA_FRAME / GCA_WORD / 64;
}

static uint64_t bit_in_word(const gca_slot *slot)
{
    return UINT64_C(1) << (uintptr_t)slot / GCA_WORD % 64;
}

void gca_remember(struct gca_remsets *remsets, const gca_slot *slot, struct gca_space *target)
{
    struct gca_remset *set = find_or_add(remsets, slot, target);

    if (!set)
        return;
    set->bits[word_of(slot)] |= bit_in_word(slot);
    set->summary |= UINT64_C(1) << word_of(slot);
}

/* Returns whether the bit was clear. Testing first spares most stores the atomic operation. */
static bool set_bit(uint64_t *word, uint64_t bit)
{
    if (__atomic_load_n(word, __ATOMIC_RELAXED) & bit)
        return false;
    __atomic_fetch_or(word, bit, __ATOMIC_RELAXED);
    return true;
}

void gca_remember_store(struct gca_remsets *remsets, struct gca_mutator *mutator,
                        const gca_slot *slot, const void *value)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_space *target = gca_frame_of(&heap->arena, value)->space;
    const struct gca_frame *source = gca_frame_of(&heap->arena, slot);

    /* Only a stale pointer leads to a free frame. A stale `value` is left for the verifier. */
    if (!source->space && heap->debug.verify)
        gca_heap_abort("gca_store was given a freed object: a pointer to it was kept across a "
                       "safepoint without a handle or a root");
    if (!target || !source->space)
        return;
    struct gca_remset *set = find_or_add(remsets, slot, target);
    if (!set)
        return;
    set_bit(&set->summary, UINT64_C(1) << word_of(slot));
    mutator->remembered_slots += set_bit(&set->bits[word_of(slot)], bit_in_word(slot));
}

bool gca_is_remembered(const struct gca_arena *arena, const gca_slot *slot,
                       const struct gca_space *target)
{
    const struct gca_remset *set = find(gca_frame_of(arena, slot)->remsets, target);

    return set && set->bits[word_of(slot)] & bit_in_word(slot);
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
        remsets->heap->budget.remembered_bytes -= sizeof(*set);
        free(set);
    }
}

void gca_remsets_close(struct gca_remsets *remsets)
{
    struct gca_arena *arena = &remsets->heap->arena;

    for (uint32_t index = 0; index < arena->frontier; index++) {
        struct gca_space *space = arena->frames[index].space;

        for (struct gca_remset *set; space && (set = gca_remset_take(arena, space));)
            gca_remset_recycle(remsets, set);
    }
    gca_remsets_free_spares(remsets);
}

/* The summary may have extra bits: a fork can come between the barrier's two updates. */
static void check_set(const struct gca_arena *arena, const struct gca_remset *set)
{
    const struct gca_space *source = arena->frames[set->source].space;

    GCA_CHECK(source && source->order > set->target->order);
    for (unsigned word = 0; word < GCA_REMSET_WORDS; word++)
        GCA_CHECK(!set->bits[word] || set->summary >> word & 1);
}

void gca_remsets_check(const struct gca_remsets *remsets)
{
    const struct gca_arena *arena = &remsets->heap->arena;
    uint64_t by_source = 0, by_target = 0, spares = 0;

    for (uint32_t index = 0; index < arena->frontier; index++) {
        const struct gca_frame *frame = &arena->frames[index];

        for (const struct gca_remset *set = frame->remsets; set; set = set->next_of_source) {
            GCA_CHECK(set->source == index && set->target->frames);
            by_source++;
        }
        if (!frame->space || frame->space->first != index)
            continue;
        for (const struct gca_remset *set = frame->space->remsets; set; set = set->next_of_target) {
            GCA_CHECK(set->target == frame->space);
            check_set(arena, set);
            by_target++;
        }
    }
    for (const struct gca_remset *set = remsets->spares; set; set = set->next_spare) {
        GCA_CHECK(!set->summary);
        spares++;
    }
    /* Neither is an equality, because a race or a fork can leave a set partly linked. */
    GCA_CHECK(by_source <= by_target);
    GCA_CHECK((by_target + spares) * sizeof(struct gca_remset) <=
              remsets->heap->budget.remembered_bytes);
}
