/* The roots, decay and combined estimators of section 3.3.1. */
#include "collectors/copying/connectivity/estimator.h"

/* The paper's survival rates for the roots estimator, and its default decay factor. */
#define GLOBALS_SURVIVE 0.9
#define STACK_SURVIVES 0.2
#define FIRST_DECAY 1e-8

/* A measured rate of 0 has no logarithm, and with 1 the partition would never be chosen again. */
#define RATE_MIN 0.001
#define RATE_MAX 0.999

#define LN_2 0.6931471805599453

/* exp(-x), as exp(-x / 1024) to the power 1024. The client library does not link libm. */
static double exp_of_minus(double x)
{
    double small = x < 64 ? x / 1024 : 1, value = x < 64 ? 1 - small + small * small / 2 : 0;

    for (int squarings = 0; squarings < 10; squarings++)
        value *= value;
    return value;
}

/* -ln(rate) for 0 < rate <= 1: doubles the rate to near 1, and then sums the series for atanh. */
static double minus_log(double rate)
{
    double doublings = 0;

    while (rate < 0.75) {
        rate *= 2;
        doublings++;
    }
    double y = (1 - rate) / (1 + rate), square = y * y;
    return doublings * LN_2 + 2 * y * (1 + square / 3 + square * square / 5);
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
    history->decay = minus_log(rate) / mean_age(history, now);
    history->bytes = surviving_bytes;
    history->collected = true;
}

double gca_survival_rate(enum gca_estimator estimator, const struct gca_history *history,
                         struct gca_root_reach roots, double now)
{
    if (estimator == GCA_ESTIMATOR_ROOTS ||
        (estimator == GCA_ESTIMATOR_COMBINED && !history->collected))
        return roots.globals ? GLOBALS_SURVIVE : roots.stack ? STACK_SURVIVES : 0;
    return exp_of_minus((history->collected ? history->decay : FIRST_DECAY) *
                        mean_age(history, now));
}
