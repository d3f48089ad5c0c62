/* Builds and searches ladders. */
#include "advice/ladder.h"

/* The paper's list for its smaller machine, in percent of the memory available. */
static const unsigned paper_percent[] = {40, 55, 70, 85, 92, 100, 105, 1000};

void gca_grant_set_share(struct gca_grant *grant, uint64_t share_bytes)
{
    struct gca_ladder *ladder = &grant->ladder;
    uint64_t share = clamp(share_bytes, GCA_SHARE_MIN, UINT64_MAX / 1000);

    grant->share_bytes = share;
    *ladder = (struct gca_ladder){0};
    if (grant->policy.kind == GCA_POLICY_DIVISOR)
        return;
    /* `adaptive` goes above its share only when live data forces it to, by the scheduler's rule. */
    for (size_t i = 0; i < COUNT_OF(paper_percent); i++)
        if (paper_percent[i] <= 100 || grant->policy.kind == GCA_POLICY_PAPER)
            ladder->rung_bytes[ladder->count++] = share * paper_percent[i] / 100;
}

bool gca_ladder_is_valid(const struct gca_ladder *ladder)
{
    if (ladder->count > GCA_RUNGS_MAX)
        return false;
    for (size_t i = 0; i < ladder->count; i++)
        if (ladder->rung_bytes[i] <= (i ? ladder->rung_bytes[i - 1] : 0))
            return false;
    return true;
}

uint64_t gca_ladder_sufficient(const struct gca_ladder *ladder, size_t rung)
{
    if (ladder->count < 2)
        return 0;
    if (rung == 0)
        rung = 1;
    return ladder->rung_bytes[rung] - ladder->rung_bytes[rung - 1];
}

size_t gca_ladder_find(const struct gca_ladder *ladder, uint64_t bytes)
{
    size_t rung = 0;

    while (rung < ladder->count && ladder->rung_bytes[rung] < bytes)
        rung++;
    return rung;
}

void gca_ladder_start_at(struct gca_ladder *ladder, const struct gca_ladder *base, uint64_t bytes)
{
    ladder->count = 0;
    if (base->count && bytes > base->rung_bytes[base->count - 1])
        ladder->rung_bytes[ladder->count++] = base->rung_bytes[base->count - 1];
    ladder->rung_bytes[ladder->count++] = bytes;
    for (size_t i = 0; i < base->count && ladder->count < GCA_RUNGS_MAX; i++)
        if (base->rung_bytes[i] > bytes)
            ladder->rung_bytes[ladder->count++] = base->rung_bytes[i];
}
