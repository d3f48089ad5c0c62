/*
 * A nursery that fits in the cache makes allocation and copying cheap. A larger one gives objects
 * more time to die, but only some programs' objects use it. So the nursery is small, unless a trial
 * with all the free room has shown that much less survives.
 */
#include "collectors/copying/beltway/nursery.h"

#include "system/cpus.h"

/* An eighth of the last cache leaves the rest to old objects and to other programs. */
#define CACHE_DIVISOR 8
/* Below the first, a collection's fixed costs show. Few programs get more cache than the second. */
#define SMALL_MIN (2 * MIB)
#define SMALL_MAX (8 * MIB)

/* A nursery that was cut short below this many times the small size counts as small. */
#define LARGE_FACTOR 2

/* Allocating a byte outside the cache adds about an eighth of what promoting it costs. */
#define PAYING_GAIN (1.0 / 8)

/* Programs change, so every fourth large nursery is followed by a small one to compare it with. */
#define SUCCESSES_PER_CHECK 4

/* After n failed trials, the next waits for 4^n times their size: at most for 64 times. */
#define FAILURES_MAX 3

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
        nursery->limit_bytes = nursery->small_bytes =
            clamp(gca_last_cache_bytes() / CACHE_DIVISOR, SMALL_MIN, SMALL_MAX);
}

static bool grows_after_small(struct gca_nursery *nursery, uint64_t bytes)
{
    nursery->small_survival = nursery->survival;
    nursery->wait_bytes = sat_sub(nursery->wait_bytes, bytes);
    return nursery->survival > PAYING_GAIN && !nursery->wait_bytes;
}

static bool stays_large(struct gca_nursery *nursery, uint64_t bytes)
{
    if (nursery->small_survival - nursery->survival > PAYING_GAIN) {
        nursery->failures = 0;
        return ++nursery->successes % SUCCESSES_PER_CHECK;
    }
    nursery->successes = 0;
    nursery->failures += nursery->failures < FAILURES_MAX;
    nursery->wait_bytes = bytes << 2 * nursery->failures;
    return false;
}

void gca_nursery_collected(struct gca_nursery *nursery, uint64_t examined_bytes,
                           uint64_t survived_bytes, uint64_t share_bytes)
{
    if (!examined_bytes)
        return;
    nursery->survival = (double)min_u64(survived_bytes, examined_bytes) / (double)examined_bytes;
    nursery->is_measured = true;
    if (!nursery->small_bytes)
        return;
    bool was_small = examined_bytes < LARGE_FACTOR * nursery->small_bytes;
    bool large = was_small ? grows_after_small(nursery, examined_bytes)
                           : stays_large(nursery, examined_bytes);

    large &= share_bytes >= LARGE_FACTOR * nursery->small_bytes;
    nursery->is_trial = large && nursery->limit_bytes != UNLIMITED;
    nursery->limit_bytes = large ? UNLIMITED : nursery->small_bytes;
}

uint64_t gca_nursery_reserve_bytes(const struct gca_nursery *nursery, uint64_t bytes)
{
    return min_u64(bytes, sat_scale(bytes, 2 * nursery->survival + SURVIVAL_MARGIN));
}

bool gca_nursery_is_dense(const struct gca_nursery *nursery)
{
    return !nursery->is_trial && nursery->survival >= DENSE_SURVIVAL;
}
