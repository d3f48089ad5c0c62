/* The split of a target. docs/internals/node.md explains it. */
#include "adapters/node/split.h"

#include "policy/tuning.h"

/* Most of V8's time goes to young collections, so the old space gets only 1/DIVISOR of any room
 * beyond the defaults', and gives up 1/DIVISOR of its default headroom. */
#define OLD_PART_DIVISOR 4
/* Marking takes time, in which the heap grows. So it starts while 1/DIVISOR of the spare part of
 * the share is left. The final pause needs memory too, so it is forced at half of that. */
#define MARKING_LEAD_DIVISOR 4
/* With room for fewer promotions, every second collection would be a whole one. */
#define PROMOTIONS_OF_ROOM 2
/* Before the first whole collection, the live data is unknown and the target too low. With memory
 * to spare, V8 then chooses the time, within 1/DIVISOR of the limit. That is half of the pool. */
#define FIRST_CYCLE_DIVISOR 32
/* If survivors outlast two semi-spaces of this size, larger ones would copy as much, and only add
 * page faults. */
#define LASTING_SEMI_BYTES (48 * MIB)
/* V8 starts with semi-spaces of at most this size, and does not shrink them further. */
#define INITIAL_SEMI_BYTES (2 * MIB)
/* V8's own limit is the second line of defence. It allows 1/DIVISOR more headroom than ours, within
 * V8's greatest factor. */
#define OLD_GROWTH_SLACK_DIVISOR 4
#define OLD_GROWTH_MAX_PERCENT 300

uint64_t split_least_step(const struct history *history)
{
    return max_u64(TARGET_HEADROOM_MIN, history->live_bytes / TARGET_HEADROOM_DIVISOR);
}

/* The part of `room_bytes` for both semi-spaces. */
static uint64_t young_part(const struct stock_heap *stock, uint64_t room_bytes)
{
    uint64_t young = 2 * stock->semi_bytes, old = stock->headroom_bytes;
    uint64_t extra = sat_sub(room_bytes, young + old);
    uint64_t old_part = old - old / OLD_PART_DIVISOR + extra / OLD_PART_DIVISOR;
    uint64_t wanted = max_u64(sat_sub(room_bytes, old_part), min_u64(room_bytes / 2, young + old));

    /* Semi-spaces are always filled. They cannot take headroom that the defaults never touch. */
    return min_u64(wanted, max_u64(young, sat_sub(room_bytes, old - stock->garbage_bytes)));
}

static uint64_t next_promotion(const struct history *history)
{
    return history->survivors_last ? history->survivor_bytes : history->promoted_bytes;
}

/* Beyond their default size, the semi-spaces must leave room for what they will promote. */
static uint64_t largest_semi(const struct history *history, uint64_t free_bytes)
{
    double promoted = (double)next_promotion(history) / (double)history->now.semi_bytes;
    uint64_t fitting = sat_scale(free_bytes, 1 / (2 + PROMOTIONS_OF_ROOM * promoted));

    return max_u64(history->stock.semi_bytes,
                   history->survivors_last ? min_u64(fitting, LASTING_SEMI_BYTES) : fitting);
}

struct split split_target(const struct history *history, const struct gca_target *target,
                          uint64_t max_semi_bytes)
{
    const struct v8_sizes *now = &history->now;
    uint64_t live = history->live_bytes + history->external_live_bytes;
    uint64_t step = split_least_step(history);
    uint64_t most = max_u64(target->share_bytes, target->target_bytes);
    uint64_t lead = sat_sub(most, live) / MARKING_LEAD_DIVISOR;
    uint64_t aim = min_u64(target->target_bytes, most - lead);
    uint64_t ceiling = min_u64(most - lead / 2, sat_add(aim, history_default_overshoot(history)));
    uint64_t room = sat_sub(aim, live + history_external_garbage(history));
    uint64_t young = young_part(&history->stock, room);
    uint64_t tenured = history_tenured_bytes(history);
    uint64_t size = tenured + 2 * now->semi_bytes + now->young_large_bytes;
    bool roomy = target->flags & GCA_ROOMY;
    uint64_t due =
        aim +
        (roomy && !history->whole_collections ? target->limit_bytes / FIRST_CYCLE_DIVISOR : 0);

    uint64_t free_bytes = sat_sub(due, tenured);
    uint64_t semi = min_u64(min_u64(young, free_bytes) / 2,
                            min_u64(largest_semi(history, free_bytes), max_semi_bytes));
    /* V8 cuts the last step short at its maximum. */
    uint64_t factor = semi == max_semi_bytes ? (semi + now->semi_bytes - 1) / now->semi_bytes
                                             : max_u64(semi / now->semi_bytes, 1);
    uint64_t old_room = max_u64(sat_sub(room, 2 * now->semi_bytes), step);
    old_room += old_room / OLD_GROWTH_SLACK_DIVISOR;
    struct split split = {
        .semi_growth_factor = (unsigned)factor,
        .old_growth_percent = (unsigned)clamp(100 * old_room / max_u64(history->live_bytes, 1), 1,
                                              OLD_GROWTH_MAX_PERCENT),
        /* The pause takes the place of the next young collection, which must come in time. */
        .needs_pause = history_growth_while_marking(history) > ceiling - aim &&
                       history->tenured_step_bytes < ceiling - aim,
    };

    /* Shrinking is costly, so it waits until the semi-spaces take half of the old space's part. */
    bool oversized =
        now->semi_bytes > INITIAL_SEMI_BYTES && 2 * now->semi_bytes > young + (room - young) / 2;
    if (!oversized && sat_sub(tenured, live) < step)
        return split;

    /* With memory to spare, one promotion may pass the target, as it may pass V8's own limit. */
    if (size > ceiling)
        split.remedy = REMEDY_COLLECT;
    else if (size + (roomy ? 0 : history->promoted_bytes) > due)
        split.remedy = oversized ? REMEDY_SHRINK : REMEDY_MARK;
    return split;
}
