/* One heap's loan: its entries in the ledgers of all the limits that apply to it. */
#pragma once

#include "advice/ledger.h"
#include "advice/local_limits.h"
#include "system/text.h"

struct gca_loan {
    struct gca_ledger ledgers[GCA_LOCAL_LEVELS_MAX];
    size_t path_lengths[GCA_LOCAL_LEVELS_MAX]; /* identify the limit of each open ledger */
    uint64_t moves; /* the process's cgroup moves when the ledgers were opened */
    uint64_t granted_bytes;
    uint64_t wanted_bytes, recorded_bytes; /* the entry: what the heap wants, and what it holds */
    uint64_t pool_bytes;                   /* under the lowest limit */
    uint64_t due_ns;                       /* of the next renewal */
};

struct gca_loan_request {
    uint64_t wanted_bytes;
    uint64_t held_bytes;    /* stays in the ledgers until it is given back, whatever is granted */
    struct gca_amount pool; /* under each limit; unset for the default */
    /* The daemon or the user has approved the loan, so it is granted even if a ledger fails. */
    bool ledger_optional;
};

/* What all heaps may borrow under the lowest limit of the last measurement. */
uint64_t gca_loan_pool(const struct gca_local_limits *local_limits, struct gca_amount pool);

/* Recomputes the loan if the request has grown, the pool has changed, or a renewal is due. */
void gca_loan_renew(struct gca_loan *loan, const struct gca_local_limits *local_limits,
                    const struct gca_loan_request *request, uint64_t now_ns);

/* In a forked child: makes the child's own entries for the surplus that it has inherited, and
 * grants it nothing. Async-signal-safe. */
void gca_loan_inherit(struct gca_loan *loan, const struct gca_local_limits *local_limits,
                      uint64_t held_bytes);

void gca_loan_close(struct gca_loan *loan);
