/* Keeps the belts, and the collection orders of their increments. */
#include "collectors/copying/beltway/belts.h"

#include "system/check.h"

#include <string.h>

/* order = (belt << ORDER_BELT_SHIFT | position) + GCA_ORDER_LATER, but 0 for the very first. */
#define ORDER_BELT_SHIFT 16

/* Unused increments kept back so that an empty belt can always get one, even in a collection. */
#define KEPT_BACK (2 * GCA_BELTS_MAX)

void gca_belts_init(struct gca_belts *belts)
{
    for (; belts->unused.count < GCA_INCREMENTS_MAX; belts->unused.count++)
        belts->unused.increments[belts->unused.count] = &belts->pool[belts->unused.count];
}

struct gca_space *gca_belts_tail(struct gca_belts *belts, unsigned number, uint32_t frames,
                                 uint32_t limit_frames)
{
    struct gca_belt *belt = &belts->belt[number];
    struct gca_space *last = belt->count ? belt->increments[belt->count - 1] : NULL;

    if (last && (last->frames == 0 || (uint64_t)last->frames + frames <= limit_frames ||
                 belts->unused.count <= KEPT_BACK))
        return last;

    struct gca_space *fresh = belts->unused.increments[--belts->unused.count];
    uint32_t first_order = number << ORDER_BELT_SHIFT | GCA_ORDER_LATER;
    *fresh =
        (struct gca_space){.order = (uint32_t)max_u64(last ? last->order + 1 : 0, first_order)};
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

void gca_belts_renumber(struct gca_belts *belts, struct gca_arena *arena)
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

static void check_listed_once(const struct gca_belts *belts, const struct gca_space *increment,
                              bool *listed)
{
    GCA_CHECK(increment >= belts->pool && increment < belts->pool + GCA_INCREMENTS_MAX);
    GCA_CHECK(!listed[increment - belts->pool]);
    listed[increment - belts->pool] = true;
}

void gca_belts_check(const struct gca_belts *belts)
{
    const struct gca_space *previous = NULL;
    bool listed[GCA_INCREMENTS_MAX] = {0};
    unsigned total = belts->unused.count;

    for (unsigned i = 0; i < belts->unused.count; i++) {
        check_listed_once(belts, belts->unused.increments[i], listed);
        GCA_CHECK(belts->unused.increments[i]->frames == 0);
    }
    for (unsigned number = 0; number < GCA_BELTS_MAX; number++) {
        const struct gca_belt *belt = &belts->belt[number];

        for (unsigned i = 0; i < belt->count; i++) {
            const struct gca_space *increment = belt->increments[i];

            check_listed_once(belts, increment, listed);
            GCA_CHECK(increment->order >> ORDER_BELT_SHIFT == number);
            GCA_CHECK(!previous || previous->order < increment->order);
            /* The last is empty if the arena had no frames for the allocation that added it. */
            GCA_CHECK(increment->frames || i == belt->count - 1);
            previous = increment;
        }
        total += belt->count;
    }
    GCA_CHECK(total == GCA_INCREMENTS_MAX);
}
