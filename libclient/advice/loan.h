/* One heap's loan: its entries in the ledgers of all the limits over it. */
#pragma once

#include "advice/ledger.h"
#include "advice/local_limits.h"
#include "system/text.h"

struct gca_loan {
    struct gca_ledger ledgers[GCA_LOCAL_LEVELS_MAX];
    size_t keys[GCA_LOCAL_LEVELS_MAX]; /* of the survey's levels that they were opened for */
    uint64_t moves;
    uint64_t granted_bytes;
    uint64_t wanted_bytes, entered_bytes; /* as the ledgers have them */
    uint64_t pool_bytes;
    uint64_t due_ns;
};

struct gca_loan_request {
    uint64_t wanted_bytes;
    uint64_t held_bytes;    /* stays entered until it is given back, whatever is granted */
    struct gca_amount pool; /* under each limit */
    bool vouched;           /* the daemon has counted this loan, so a ledger that fails is no bar */
};

/* What all heaps may borrow under the lowest limit that the survey found. */
uint64_t gca_loan_pool(const struct gca_local_limits *local_limits, struct gca_amount pool);

/* Sets `granted_bytes` anew, if the request has grown or the last grant is old. */
void gca_loan_renew(struct gca_loan *loan, const struct gca_local_limits *local_limits,
                    const struct gca_loan_request *request, uint64_t now_ns);

/* In a forked child: enters what it has inherited, and grants nothing. Async-signal-safe. */
void gca_loan_inherit(struct gca_loan *loan, const struct gca_local_limits *local_limits,
                      uint64_t held_bytes);

void gca_loan_close(struct gca_loan *loan);
