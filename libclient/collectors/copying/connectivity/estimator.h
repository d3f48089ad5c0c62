/* Guesses what part of a partition is alive. Time is in bytes allocated. */
#pragma once

#include "collectors/copying/connectivity/connectivity.h"

/* All zeros for one that is empty and was never collected. */
struct gca_history {
    double bytes, mean_birth; /* of what it holds */
    double decay;             /* the paper's d, as of its last collection */
    bool collected;
};

/* Whether roots of each kind point into a partition, or into an ancestor of it. */
struct gca_rooting {
    bool globals, stack;
};

void gca_history_add(struct gca_history *history, double bytes, double birth);
void gca_history_collected(struct gca_history *history, double surviving_bytes, double now);

double gca_survival_rate(enum gca_estimator estimator, const struct gca_history *history,
                         struct gca_rooting rooting, double now);
