/* Weighted water-filling, from the innermost limits outwards. */
#include "balance/balancer.h"

/* Each step satisfies at least one more heap. Stopping early only leaves a little unassigned. */
#define FILL_STEPS_MAX 32

/* NOLINTBEGIN(bugprone-macro-parentheses): `heap` is declared here. */
#define FOR_EACH_BELOW(heap, level)                                                                \
    for (struct balance_heap *heap = (level)->first; (heap);                                       \
         (heap) = (heap) == (level)->last ? NULL : (heap)->next)
/* NOLINTEND(bugprone-macro-parentheses) */

static void append(struct balance_level *level, struct balance_heap *first,
                   struct balance_heap *last)
{
    if (!first)
        return;
    if (level->last)
        level->last->next = first;
    else
        level->first = first;
    level->last = last;
}

/* Lowers what the heaps below a level ask, until it adds up to no more than `room_bytes`. */
static void ration(const struct balance_level *level, uint64_t room_bytes)
{
    uint64_t asked = 0;
    double water = 0;

    FOR_EACH_BELOW(heap, level)
        asked = plus(asked, heap->asked_bytes);
    if (asked <= room_bytes)
        return;

    for (int step = 0; step < FILL_STEPS_MAX; step++) {
        uint64_t satisfied = 0;
        double pull = 0;

        FOR_EACH_BELOW(heap, level) {
            if (heap->asked_bytes <= scaled(1, water * heap->pull))
                satisfied = plus(satisfied, heap->asked_bytes);
            else
                pull += heap->pull;
        }
        double higher = pull > 0 ? (double)minus(room_bytes, satisfied) / pull : 0;
        if (higher <= water)
            break;
        water = higher;
    }
    /* Counting the room down keeps rounding from ever adding up to too much. */
    FOR_EACH_BELOW(heap, level) {
        heap->asked_bytes =
            least(least(heap->asked_bytes, scaled(1, water * heap->pull)), room_bytes);
        room_bytes -= heap->asked_bytes;
    }
}

/* Cuts every request to what the levels have left beyond the shares, or beyond what is held. */
static void ration_all(const struct balance_level *levels, size_t level_count, bool beyond_held)
{
    for (size_t i = level_count; i-- > 0;) {
        uint64_t taken = 0;

        if (levels[i].capacity_bytes == UNLIMITED)
            continue;
        FOR_EACH_BELOW(heap, &levels[i])
            taken = plus(taken, beyond_held ? heap->held_bytes : heap->share_bytes);
        ration(&levels[i], minus(levels[i].capacity_bytes, taken));
    }
}

void balance(struct balance_level *levels, size_t level_count, struct balance_heap *heaps,
             size_t heap_count)
{
    enum {
        FLOORS,
        PROMISES,
        WANTS,
        SURPLUS,
        ROUNDS
    };

    for (size_t i = 0; i < level_count; i++)
        levels[i].first = levels[i].last = NULL;
    for (size_t i = 0; i < heap_count; i++) {
        heaps[i].share_bytes = 0;
        append(&levels[heaps[i].level], &heaps[i], &heaps[i]);
    }
    for (size_t i = level_count; i-- > 1;)
        append(&levels[levels[i].parent], levels[i].first, levels[i].last);

    for (int round = FLOORS; round < ROUNDS; round++) {
        for (struct balance_heap *heap = heaps; heap < heaps + heap_count; heap++) {
            uint64_t goals[] = {heap->floor_bytes, heap->promised_bytes, heap->wanted_bytes,
                                UNLIMITED};

            heap->asked_bytes = minus(goals[round], heap->share_bytes);
            /* Floors and promises that do not fit are all cut by the same fraction. */
            heap->pull = round <= PROMISES ? (double)heap->asked_bytes : heap->weight;
        }
        ration_all(levels, level_count, false);
        for (size_t i = 0; i < heap_count; i++)
            heaps[i].share_bytes += heaps[i].asked_bytes;
    }

    for (size_t i = 0; i < heap_count; i++)
        heaps[i].asked_bytes = minus(heaps[i].share_bytes, heaps[i].held_bytes);
    ration_all(levels, level_count, true);
    for (size_t i = 0; i < heap_count; i++)
        heaps[i].share_bytes =
            least(heaps[i].share_bytes, plus(heaps[i].held_bytes, heaps[i].asked_bytes));
}
