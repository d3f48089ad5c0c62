/* Combines the daemon's offer and the client's own measurement into the grant in force. */
#pragma once

#include "protocol/grant.h"

/* What a client found when it read its own limits. */
struct gca_local_share {
    uint64_t share_bytes;
    uint64_t first_share_bytes; /* of its first measurement, which is all that `paper` uses */
    uint64_t swap_bytes;
    bool tight; /* false if the client has left that judgement to the daemon */
};

/*
 * `offered` is NULL without a daemon. `chosen` is the client's own policy, and may be unset.
 * `occupied_bytes` is what the heap occupied after its last collection.
 */
struct gca_grant gca_share_choose(const struct gca_grant *offered,
                                  const struct gca_local_share *local, struct gca_policy chosen,
                                  uint64_t occupied_bytes);

/* Whether the heap's live data fills its share, and there is swap for it to go on in. */
bool gca_share_forces_paging(const struct gca_grant *grant, uint64_t occupied_bytes);

/* How much a client may allocate before it measures its limits again. */
uint64_t gca_share_stride(uint64_t available_bytes);
