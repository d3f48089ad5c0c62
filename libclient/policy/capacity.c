/* The reserve, the allowance for a growing neighbour, and the response to paging. */
#include "policy/capacity.h"

#include "policy/tuning.h"

static void follow_growth(struct gca_capacity_estimator *estimator, uint64_t foreign, uint64_t own,
                          uint64_t now_ns)
{
    uint64_t elapsed_ns = minus(now_ns, estimator->sampled_ns);

    if (estimator->sampled_ns && elapsed_ns < GROWTH_SAMPLE_NS)
        return;
    if (estimator->sampled_ns) {
        /* The tenants are not read at the same instant as the level, so their changes blur it. */
        double moved =
            (double)(most(own, estimator->process_bytes) - least(own, estimator->process_bytes));
        double grown =
            (double)foreign - (double)estimator->foreign_bytes - moved / GROWTH_NOISE_DIVISOR;
        double weight = (double)elapsed_ns / (double)(elapsed_ns + GROWTH_SMOOTHING_NS);
        double rate = grown * (double)SECOND / (double)elapsed_ns;

        estimator->growth_per_second =
            scaled(1, (double)estimator->growth_per_second * (1 - weight) + rate * weight);
    }
    estimator->sampled_ns = now_ns;
    estimator->foreign_bytes = foreign;
    estimator->process_bytes = own;
}

static double current_squeeze(const struct gca_capacity_estimator *estimator, uint64_t now_ns)
{
    uint64_t left_ns = minus(SQUEEZE_LASTS_NS, minus(now_ns, estimator->squeezed_ns));

    return estimator->squeeze * (double)left_ns / (double)SQUEEZE_LASTS_NS;
}

void gca_capacity_note_pressure(struct gca_capacity_estimator *estimator, uint64_t now_ns)
{
    if (estimator->squeezed_ns && minus(now_ns, estimator->squeezed_ns) < SQUEEZE_EVERY_NS)
        return;
    double squeeze = current_squeeze(estimator, now_ns) + SQUEEZE_STEP;
    estimator->squeeze = squeeze < SQUEEZE_MAX ? squeeze : SQUEEZE_MAX;
    estimator->squeezed_ns = now_ns;
}

struct gca_room gca_capacity_estimate(struct gca_capacity_estimator *estimator,
                                      const struct gca_level *level,
                                      const struct gca_tenants *tenants, uint64_t now_ns)
{
    uint64_t available = level->available_bytes;
    uint64_t reach = least(plus(available, tenants->heap_bytes), level->limit_bytes);

    follow_growth(estimator, minus(minus(level->limit_bytes, available), tenants->process_bytes),
                  tenants->process_bytes, now_ns);

    /* The reserve follows what the heaps can reach, not the limit: a large host that others have
     * nearly filled must not starve a small heap. */
    uint64_t reserve = RESERVE_FIXED + reach / RESERVE_DIVISOR;
    /* Nor may the operator's reserve: it yields before the heaps would have to thrash. */
    uint64_t working_room =
        plus(tenants->live_bytes, tenants->live_bytes / WORKING_DIVISOR + WORKING_FIXED);
    reserve = most(reserve, least(tenants->reserve_bytes, minus(reach, working_room)));
    uint64_t capacity = minus(reach, reserve);

    /* Guesses about the future take at most half of the spare memory, so they never starve. */
    double squeeze = current_squeeze(estimator, now_ns);
    /* The reserve covers slow growth, and with it the noise in the measurement. */
    uint64_t coming = minus(scaled(estimator->growth_per_second, FORESIGHT_SECONDS), 2 * reserve);
    uint64_t caution = plus(coming, scaled(capacity, squeeze));

    return (struct gca_room){
        .capacity_bytes = capacity - least(caution, minus(capacity, tenants->live_bytes) / 2),
        .look_again_ns =
            least(scaled(available / 2, (double)SECOND / FASTEST_BYTES_PER_SECOND), SECOND),
        .tight = squeeze > 0 || minus(available, plus(reserve, coming)) < reach / TIGHT_DIVISOR,
    };
}
