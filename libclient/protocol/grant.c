/* Validates grants and their thresholds. */
#include "protocol/grant.h"

#include "system/check.h"

bool gca_thresholds_is_valid(const struct gca_thresholds *thresholds)
{
    if (thresholds->count > GCA_THRESHOLDS_MAX)
        return false;
    for (size_t i = 0; i < thresholds->count; i++)
        if (thresholds->bytes[i] <= (i ? thresholds->bytes[i - 1] : 0))
            return false;
    return true;
}

void gca_thresholds_check(const struct gca_thresholds *thresholds)
{
    GCA_CHECK(thresholds->count <= GCA_THRESHOLDS_MAX);
    GCA_CHECK(thresholds->count == 0 || thresholds->bytes[0] > 0);
    for (size_t i = 1; i < thresholds->count; i++)
        GCA_CHECK(thresholds->bytes[i - 1] < thresholds->bytes[i]);
}

void gca_grant_check(const struct gca_grant *grant)
{
    GCA_CHECK(gca_policy_is_valid(grant->policy));
    GCA_CHECK(grant->share_bytes >= GCA_SHARE_MIN);
    gca_thresholds_check(&grant->thresholds);
}
