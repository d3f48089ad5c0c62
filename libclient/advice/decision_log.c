/* A ring of numbered decisions. */
#include "advice/decision_log.h"

#include "system/check.h"

const struct gca_decision *gca_decision_log_append(struct gca_decision_log *log,
                                                   struct gca_decision decision)
{
    decision.number = ++log->count;
    log->recent[decision.number % GCA_LOG_SLOTS] = decision;
    return gca_decision_log_last(log);
}

/* The daemon takes a decision from a slot only if it has the number that belongs there. */
void gca_decision_log_check(const struct gca_decision_log *log)
{
    for (uint64_t number = log->count; number > sat_sub(log->count, GCA_LOG_SLOTS); number--) {
        const struct gca_decision *decision = &log->recent[number % GCA_LOG_SLOTS];

        GCA_CHECK(decision->number == number);
        GCA_CHECK(decision->reason < GCA_REASON_COUNT);
    }
}
