/* Estimates what fraction of a partition is live. Time is measured in bytes allocated. */
#pragma once

#include "system/base.h"

enum gca_estimator {
    GCA_ESTIMATOR_COMBINED, /* roots until a partition's first collection, and decay after it */
    GCA_ESTIMATOR_ROOTS,
    GCA_ESTIMATOR_DECAY,
};

/* What is known of a partition. All zeros if it is empty and was never collected. */
struct gca_history {
    double bytes, mean_birth; /* the size of its objects, and their mean time of allocation */
    double decay;             /* d in survival rate = exp(-d * mean age), as last measured */
    bool collected;
};

/* Whether roots of each kind point into a partition, or into an ancestor of it. */
struct gca_root_reach {
    bool globals, stack;
};

void gca_history_add(struct gca_history *history, double bytes, double birth);
void gca_history_collected(struct gca_history *history, double surviving_bytes, double now);

double gca_survival_rate(enum gca_estimator estimator, const struct gca_history *history,
                         struct gca_root_reach roots, double now);
