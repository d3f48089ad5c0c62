/* The share in force is the lower of the daemon's and the client's own. */
#include "policy/share.h"

#include "policy/thresholds.h"
#include "policy/tuning.h"

struct gca_grant gca_share_choose(const struct gca_grant *offered,
                                  const struct gca_local_share *local, struct gca_policy chosen,
                                  uint64_t occupied_bytes)
{
    struct gca_policy fallback =
        offered ? gca_policy_or(offered->policy, GCA_DEFAULT_POLICY) : GCA_DEFAULT_POLICY;
    struct gca_grant grant = {
        .policy = gca_policy_or(chosen, fallback),
        .swap_bytes = min_u64(local->swap_bytes, offered ? offered->swap_bytes : UNLIMITED),
        .tight = local->tight || (offered && offered->tight),
    };
    uint64_t measured =
        grant.policy.kind == GCA_POLICY_PAPER ? local->first_share_bytes : local->share_bytes;
    uint64_t assured = sat_add(occupied_bytes, occupied_bytes / ASSURED_DIVISOR);
    uint64_t allowed = offered ? max_u64(offered->share_bytes, assured) : UNLIMITED;

    /* If the daemon's share stands and is for the same policy, so do the daemon's thresholds. */
    if (offered && allowed == offered->share_bytes && allowed <= measured &&
        offered->policy.kind == grant.policy.kind) {
        grant.share_bytes = offered->share_bytes;
        grant.thresholds = offered->thresholds;
    } else {
        gca_grant_set_share(&grant, min_u64(measured, allowed));
    }
    return grant;
}

bool gca_share_forces_paging(const struct gca_grant *grant, uint64_t occupied_bytes)
{
    return grant->swap_bytes &&
           grant->share_bytes < sat_add(occupied_bytes, occupied_bytes / MIN_HEADROOM_DIVISOR);
}

uint64_t gca_share_stride(uint64_t available_bytes)
{
    return clamp(min_u64(available_bytes / STRIDE_DIVISOR,
                         STRIDE_FIXED + available_bytes / STRIDE_AMPLE_DIVISOR),
                 STRIDE_MIN, STRIDE_MAX);
}
