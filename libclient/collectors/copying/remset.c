/* Makes, fills and frees remembered sets. */
#include "collectors/copying/remset.h"

#include "system/check.h"

#include <stdlib.h>

static struct gca_remset *find(struct gca_remset *set, enum gca_entry_kind kind,
                               const struct gca_space *target)
{
    while (set && (set->target != target || set->kind != kind))
        set = set->next_of_source;
    return set;
}

static bool compare_and_swap(struct gca_remset **list, struct gca_remset **expected,
                             struct gca_remset *set)
{
    return __atomic_compare_exchange_n(list, expected, set, false, __ATOMIC_ACQ_REL,
                                       __ATOMIC_ACQUIRE);
}

/* If two tracers race to add the same set, the loser's stays empty, in its target's list only. */
static __attribute__((noinline)) struct gca_remset *add(struct gca_remsets *remsets,
                                                        enum gca_entry_kind kind, uint32_t source,
                                                        struct gca_space *target)
{
    struct gca_budget *budget = &remsets->heap->budget;
    struct gca_remset **list = &remsets->heap->arena.frames[source].remsets, *set;

    if (remsets->overflowed || budget->remembered_bytes >= budget->remembered_limit_bytes ||
        !(set = calloc(1, sizeof(*set)))) {
        remsets->overflowed = true;
        return NULL;
    }
    budget->remembered_bytes += sizeof(*set);
    set->target = target;
    set->source = source;
    set->kind = kind;
    while (!compare_and_swap(&target->remsets, &set->next_of_target, set))
        continue;
    for (struct gca_remset *first = NULL, *rival; !compare_and_swap(list, &first, set);
         set->next_of_source = first)
        if ((rival = find(first, kind, target)))
            return rival;
    return set;
}

static size_t word_of(const void *address)
{
    return (uintptr_t)address % GCA_FRAME / GCA_WORD / 64;
}

void gca_remember(struct gca_remsets *remsets, enum gca_entry_kind kind, const void *source,
                  struct gca_space *target)
{
    uint32_t index = gca_frame_index(&remsets->heap->arena, source);
    struct gca_remset *set =
        find(__atomic_load_n(&remsets->heap->arena.frames[index].remsets, __ATOMIC_ACQUIRE), kind,
             target);

    if (set || (set = add(remsets, kind, index, target)))
        __atomic_fetch_or(&set->bits[word_of(source)], gca_log_bit(source), __ATOMIC_RELAXED);
}

bool gca_is_remembered(const struct gca_arena *arena, enum gca_entry_kind kind, const void *source,
                       const struct gca_space *target)
{
    const struct gca_remset *set = find(gca_frame_of(arena, source)->remsets, kind, target);

    return set && set->bits[word_of(source)] & gca_log_bit(source);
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

void gca_remset_free(struct gca_remsets *remsets, struct gca_remset *set)
{
    remsets->heap->budget.remembered_bytes -= sizeof(*set);
    free(set);
}

void gca_remsets_close(struct gca_remsets *remsets)
{
    struct gca_arena *arena = &remsets->heap->arena;

    for (uint32_t index = 0; index < arena->frontier; index++) {
        struct gca_space *space = arena->frames[index].space;

        for (struct gca_remset *set; space && (set = gca_remset_take(arena, space));)
            gca_remset_free(remsets, set);
    }
}

void gca_remsets_check(const struct gca_remsets *remsets)
{
    const struct gca_arena *arena = &remsets->heap->arena;
    uint64_t by_source = 0, by_target = 0;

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
            GCA_CHECK(arena->frames[set->source].space &&
                      arena->frames[set->source].space->order > set->target->order);
            by_target++;
        }
    }
    /* A race can leave a set partly linked, and the bytes include the slot log. */
    GCA_CHECK(by_source <= by_target);
    GCA_CHECK(by_target * sizeof(struct gca_remset) <= remsets->heap->budget.remembered_bytes);
}
