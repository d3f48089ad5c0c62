/* Keeps the queues, and the order of their increments. */
#include "collectors/copying/beltway/belts.h"

#include <string.h>

#define ORDER_BELT_SHIFT 16

/* A belt with no increment must be able to get one, also while others are being collected. */
#define KEPT_BACK (2 * GCA_BELTS_MAX)

void gca_belts_init(struct gca_belts *belts)
{
    for (; belts->unused.count < GCA_INCREMENTS_MAX; belts->unused.count++)
        belts->unused.increments[belts->unused.count] = &belts->pool[belts->unused.count];
}

struct gca_space *gca_belts_back(struct gca_belts *belts, unsigned number, uint32_t frames,
                                 uint32_t limit_frames)
{
    struct gca_belt *belt = &belts->belt[number];
    struct gca_space *last = belt->count ? belt->increments[belt->count - 1] : NULL;

    if (last && (last->frames == 0 || (uint64_t)last->frames + frames <= limit_frames ||
                 belts->unused.count <= KEPT_BACK))
        return last;

    struct gca_space *fresh = belts->unused.increments[--belts->unused.count];
    uint32_t first_order = number << ORDER_BELT_SHIFT | GCA_ORDER_LATER;
    *fresh = (struct gca_space){.order = (uint32_t)most(last ? last->order + 1 : 0, first_order)};
    belt->increments[belt->count++] = fresh;
    return fresh;
}

void gca_belt_move(struct gca_belt *from, unsigned count, struct gca_belt *to)
{
    size_t each = sizeof(struct gca_space *);

    memcpy(to->increments + to->count, from->increments, count * each);
    to->count += count;
    from->count -= count;
    memmove(from->increments, from->increments + count, from->count * each);
}

void gca_belts_settle(struct gca_belts *belts, struct gca_arena *arena)
{
    for (unsigned number = 0; number < GCA_BELTS_MAX; number++) {
        struct gca_belt *belt = &belts->belt[number];
        unsigned kept = 0;

        for (unsigned i = 0; i < belt->count; i++) {
            struct gca_space *increment = belt->increments[i];
            uint32_t order = number << ORDER_BELT_SHIFT | kept;

            if (increment->frames == 0) {
                belts->unused.increments[belts->unused.count++] = increment;
                continue;
            }
            gca_space_set_order(arena, increment,
                                order ? order + GCA_ORDER_LATER : GCA_ORDER_FIRST);
            belt->increments[kept++] = increment;
        }
        belt->count = kept;
    }
}

uint32_t gca_belt_frames(const struct gca_belt *belt)
{
    uint32_t frames = 0;

    for (unsigned i = 0; i < belt->count; i++)
        frames += belt->increments[i]->frames;
    return frames;
}
