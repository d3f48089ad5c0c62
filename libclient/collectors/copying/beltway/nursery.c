/*
 * A nursery that fits in the cache makes allocation cheap, and a larger one gives objects more time
 * to die. So it doubles while copying costs more than cache misses would, and otherwise halves.
 */
#include "collectors/copying/beltway/nursery.h"

#include <stdlib.h>

#define K(name, value) (getenv(name) ? atof(getenv(name)) : (value))
#define GROWTH_SURVIVAL K("K_GROW", 1.0 / 32)
#define SHRINKING_SURVIVAL (GROWTH_SURVIVAL / 4)
#define DENSE_SURVIVAL dense
static double dense;

/* The reserve covers twice the last survival, and this much more for a sudden change. */
#define SURVIVAL_MARGIN (1.0 / 16)

void gca_nursery_init(struct gca_nursery *nursery)
{
    uint64_t bytes = (uint64_t)(K("K_CACHE", 8) * (double)MIB);

    dense = K("K_DENSE", 0.75);
    *nursery = (struct gca_nursery){.survival = 0.5, .cache_bytes = bytes, .limit_bytes = bytes};
}

void gca_nursery_collected(struct gca_nursery *nursery, uint64_t examined_bytes,
                           uint64_t survived_bytes)
{
    if (!examined_bytes)
        return;
    nursery->survival = (double)min_u64(survived_bytes, examined_bytes) / (double)examined_bytes;
    nursery->is_measured = true;
    if (nursery->survival > GROWTH_SURVIVAL)
        nursery->limit_bytes = max_u64(nursery->limit_bytes, 2 * examined_bytes);
    else if (nursery->survival < SHRINKING_SURVIVAL)
        nursery->limit_bytes = max_u64(nursery->cache_bytes, nursery->limit_bytes / 2);
}

uint64_t gca_nursery_reserve_bytes(const struct gca_nursery *nursery, uint64_t bytes)
{
    return min_u64(bytes, sat_scale(bytes, 2 * nursery->survival + SURVIVAL_MARGIN));
}

bool gca_nursery_is_dense(const struct gca_nursery *nursery)
{
    return nursery->survival >= DENSE_SURVIVAL;
}
