/* What each policy contributes to the scheduler. */
#pragma once

#include "policy/scheduler.h"

struct gca_question {
    struct gca_sizes sizes;
    uint64_t request_bytes;
    uint64_t allocated_bytes; /* since the last collection */
    uint64_t now_ns;
};

struct gca_outcome {
    enum gca_reason reason;
    uint64_t request_bytes; /* that set the collection off */
    uint64_t reached_bytes; /* use before the collection, with that request */
    uint64_t allocated_bytes;
    uint64_t reclaimed_bytes;
    uint64_t now_ns;
};

struct gca_rules {
    /* Sets scheduler->plan. */
    void (*plan)(struct gca_scheduler *scheduler);
    /* Why a collection is due, or GCA_REASON_NONE and the room left until it is. */
    enum gca_reason (*collection_due)(struct gca_scheduler *scheduler,
                                      const struct gca_question *question, uint64_t *room_bytes);
    /* How far to grow a full heap; the scheduler sees to it that the request fits. GCA_CONTINUE
     * leaves the growth to a self-sizing heap. */
    struct gca_verdict (*growth)(const struct gca_scheduler *scheduler,
                                 const struct gca_question *question);
    /* Optional: learns from a collection, before the next plan is made. */
    void (*collected)(struct gca_scheduler *scheduler, const struct gca_outcome *outcome);
    /* Optional: a release and its target, or GCA_CONTINUE. */
    struct gca_verdict (*release)(const struct gca_scheduler *scheduler,
                                  const struct gca_question *question);
};

extern const struct gca_rules gca_paper_rules, gca_divisor_rules, gca_adaptive_rules;
