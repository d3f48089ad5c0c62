/* Builds and searches ladders. */
#include "protocol/thresholds.h"

/* The paper's list for its smaller machine, in percent of the memory available. */
static const unsigned paper_percent[] = {40, 55, 70, 85, 92, 100, 105, 1000};

void gca_grant_set_share(struct gca_grant *grant, uint64_t share_bytes)
{
    struct gca_thresholds *thresholds = &grant->thresholds;
    uint64_t share = clamp(share_bytes, GCA_SHARE_MIN, UINT64_MAX / 1000);

    grant->share_bytes = share;
    *thresholds = (struct gca_thresholds){0};
    if (grant->policy.kind == GCA_POLICY_DIVISOR)
        return;
    /* `adaptive` goes above its share only when live data forces it to, by the scheduler's rule. */
    for (size_t i = 0; i < COUNT_OF(paper_percent); i++)
        if (paper_percent[i] <= 100 || grant->policy.kind == GCA_POLICY_PAPER)
            thresholds->bytes[thresholds->count++] = share * paper_percent[i] / 100;
}

bool gca_thresholds_is_valid(const struct gca_thresholds *thresholds)
{
    if (thresholds->count > GCA_THRESHOLDS_MAX)
        return false;
    for (size_t i = 0; i < thresholds->count; i++)
        if (thresholds->bytes[i] <= (i ? thresholds->bytes[i - 1] : 0))
            return false;
    return true;
}

uint64_t gca_thresholds_sufficient(const struct gca_thresholds *thresholds, size_t threshold)
{
    if (thresholds->count < 2)
        return 0;
    if (threshold == 0)
        threshold = 1;
    return thresholds->bytes[threshold] - thresholds->bytes[threshold - 1];
}

size_t gca_thresholds_find(const struct gca_thresholds *thresholds, uint64_t bytes)
{
    size_t threshold = 0;

    while (threshold < thresholds->count && thresholds->bytes[threshold] < bytes)
        threshold++;
    return threshold;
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
