/* Thresholds as fixed percentages of a share. */
#include "policy/thresholds.h"

#include "policy/tuning.h"

static const unsigned percents[] = {THRESHOLD_PERCENTS};

void gca_grant_set_share(struct gca_grant *grant, uint64_t share_bytes)
{
    struct gca_thresholds *thresholds = &grant->thresholds;
    uint64_t share = clamp(share_bytes, GCA_SHARE_MIN, SHARE_MAX);

    grant->share_bytes = share;
    *thresholds = (struct gca_thresholds){0};
    if (grant->policy.kind == GCA_POLICY_DIVISOR)
        return;
    /* `adaptive` has no threshold above its share. Its rules pass the share only when live data
     * forces them to. */
    for (size_t i = 0; i < COUNT_OF(percents); i++)
        if (percents[i] <= 100 || grant->policy.kind == GCA_POLICY_PAPER)
            thresholds->bytes[thresholds->count++] = share * percents[i] / 100;
}

uint64_t gca_thresholds_sufficient(const struct gca_thresholds *thresholds, size_t index)
{
    if (thresholds->count < 2)
        return 0;
    if (index == 0)
        index = 1;
    return thresholds->bytes[index] - thresholds->bytes[index - 1];
}

size_t gca_thresholds_find(const struct gca_thresholds *thresholds, uint64_t bytes)
{
    size_t index = 0;

    while (index < thresholds->count && thresholds->bytes[index] < bytes)
        index++;
    return index;
}

void gca_thresholds_start_at(struct gca_thresholds *thresholds, const struct gca_thresholds *base,
                             uint64_t bytes)
{
    thresholds->count = 0;
    if (base->count && bytes > base->bytes[base->count - 1])
        thresholds->bytes[thresholds->count++] = base->bytes[base->count - 1];
    thresholds->bytes[thresholds->count++] = bytes;
    for (size_t i = 0; i < base->count && thresholds->count < GCA_THRESHOLDS_MAX; i++)
        if (base->bytes[i] > bytes)
            thresholds->bytes[thresholds->count++] = base->bytes[i];
}
