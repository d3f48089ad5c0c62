/* The paper's section 3.3.1. The client library links no libm. */
#include "collectors/copying/connectivity/estimator.h"

#define GLOBALS_SURVIVE 0.9
#define STACK_SURVIVES 0.2
#define FIRST_DECAY 1e-8

/* With a rate of 1, a partition would never seem worth another look. */
#define RATE_MIN 0.001
#define RATE_MAX 0.999

#define LN_2 0.6931471805599453

/* e to the -x. */
static double falling(double x)
{
    double small = x < 64 ? x / 1024 : 1, value = x < 64 ? 1 - small + small * small / 2 : 0;

    for (int squarings = 0; squarings < 10; squarings++)
        value *= value;
    return value;
}

/* Its inverse, from 0 to 1. */
static double fall_to(double rate)
{
    double halvings = 0;

    while (rate < 0.75) {
        rate *= 2;
        halvings++;
    }
    double y = (1 - rate) / (1 + rate), square = y * y;
    return halvings * LN_2 + 2 * y * (1 + square / 3 + square * square / 5);
}

static double mean_age(const struct gca_history *history, double now)
{
    return now > history->mean_birth + 1 ? now - history->mean_birth : 1;
}

void gca_history_add(struct gca_history *history, double bytes, double birth)
{
    history->bytes += bytes;
    if (history->bytes > 0)
        history->mean_birth += (birth - history->mean_birth) * bytes / history->bytes;
}

void gca_history_collected(struct gca_history *history, double surviving_bytes, double now)
{
    double rate = history->bytes > 0 ? surviving_bytes / history->bytes : RATE_MAX;

    rate = rate < RATE_MIN ? RATE_MIN : rate > RATE_MAX ? RATE_MAX : rate;
    history->decay = fall_to(rate) / mean_age(history, now);
    history->bytes = surviving_bytes;
    history->collected = true;
}

double gca_survival_rate(enum gca_estimator estimator, const struct gca_history *history,
                         struct gca_rooting rooting, double now)
{
    if (estimator == GCA_ESTIMATOR_ROOTS ||
        (estimator == GCA_ESTIMATOR_COMBINED && !history->collected))
        return rooting.globals ? GLOBALS_SURVIVE : rooting.stack ? STACK_SURVIVES : 0;
    return falling((history->collected ? history->decay : FIRST_DECAY) * mean_age(history, now));
}
