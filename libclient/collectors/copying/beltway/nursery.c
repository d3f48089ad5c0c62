/*
 * A nursery that fits in the cache makes allocation cheap, and a larger one gives objects more time
 * to die. So it doubles while copying costs more than cache misses would, and otherwise halves.
 */
#include "collectors/copying/beltway/nursery.h"

#include "system/cpus.h"

/* A quarter of the last cache leaves the rest to old objects and to other programs. */
#define CACHE_DIVISOR 4
/* Below the first, the fixed costs of a collection show. Few programs get more cache than the
 * second. */
#define LEAST_MIN (2 * MIB)
#define LEAST_MAX (8 * MIB)

/* Copying a byte costs about 32 times what allocating it outside the cache adds. */
#define GROWTH_SURVIVAL (1.0 / 32)
/* Halving may double the survival, which should still be well short of growth. */
#define SHRINKING_SURVIVAL (GROWTH_SURVIVAL / 4)

/* Holes in the other quarter cost less than a copy of the survivors does. */
#define DENSE_SURVIVAL 0.75

/* The reserve covers twice the last survival, and this much more for a sudden change. */
#define SURVIVAL_MARGIN (1.0 / 16)

/* Before the first measurement: all of the nursery is reserved for, and it is copied. */
#define FIRST_SURVIVAL 0.5

void gca_nursery_init(struct gca_nursery *nursery, bool automatic, uint64_t bytes)
{
    *nursery =
        (struct gca_nursery){.survival = FIRST_SURVIVAL, .limit_bytes = bytes ? bytes : UNLIMITED};
    if (automatic)
        nursery->limit_bytes = nursery->least_bytes =
            clamp(gca_last_cache_bytes() / CACHE_DIVISOR, LEAST_MIN, LEAST_MAX);
}

void gca_nursery_collected(struct gca_nursery *nursery, uint64_t examined_bytes,
                           uint64_t survived_bytes)
{
    if (!examined_bytes)
        return;
    nursery->survival = (double)min_u64(survived_bytes, examined_bytes) / (double)examined_bytes;
    nursery->is_measured = true;
    if (!nursery->least_bytes)
        return;
    if (nursery->survival > GROWTH_SURVIVAL)
        nursery->limit_bytes = max_u64(nursery->limit_bytes, 2 * examined_bytes);
    else if (nursery->survival < SHRINKING_SURVIVAL)
        nursery->limit_bytes = max_u64(nursery->least_bytes, nursery->limit_bytes / 2);
}

uint64_t gca_nursery_reserve_bytes(const struct gca_nursery *nursery, uint64_t bytes)
{
    return min_u64(bytes, sat_scale(bytes, 2 * nursery->survival + SURVIVAL_MARGIN));
}

bool gca_nursery_is_dense(const struct gca_nursery *nursery)
{
    return nursery->survival >= DENSE_SURVIVAL;
}
