/* A heap's latest decisions, kept for the log file and for a daemon that it joins later. */
#pragma once

#include "protocol/page.h"

/* Decision N is in recent[N % GCA_LOG_SLOTS], as it is on the shared page. */
struct gca_decision_log {
    uint64_t count; /* which is also the number of the last decision */
    struct gca_decision recent[GCA_LOG_SLOTS];
};

/* Numbers the decision, and returns the stored copy. */
const struct gca_decision *gca_decision_log_append(struct gca_decision_log *log,
                                                   struct gca_decision decision);

/* All zeroes before the first decision. */
static inline const struct gca_decision *gca_decision_log_last(const struct gca_decision_log *log)
{
    return &log->recent[log->count % GCA_LOG_SLOTS];
}

void gca_decision_log_check(const struct gca_decision_log *log);
