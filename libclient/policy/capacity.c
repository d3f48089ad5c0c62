/*
 * capacity = held + available - safety margin - forecast growth of others - cut for paging.
 * The last two terms together take at most half of the capacity above the live data.
 */
#include "policy/capacity.h"

#include "policy/tuning.h"

static void sample_growth(struct gca_capacity_estimator *estimator, uint64_t foreign_bytes,
                          uint64_t process_bytes, uint64_t now_ns)
{
    uint64_t elapsed_ns = sat_sub(now_ns, estimator->sampled_ns);

    if (estimator->sampled_ns && elapsed_ns < GROWTH_SAMPLE_NS)
        return;
    if (estimator->sampled_ns) {
        double own_change = (double)(max_u64(process_bytes, estimator->process_bytes) -
                                     min_u64(process_bytes, estimator->process_bytes));
        double grown = (double)foreign_bytes - (double)estimator->foreign_bytes -
                       own_change / GROWTH_NOISE_DIVISOR;
        double weight = (double)elapsed_ns / (double)(elapsed_ns + GROWTH_SMOOTHING_NS);
        double rate = grown * (double)SECOND / (double)elapsed_ns;

        estimator->growth_per_second =
            sat_from_double((double)estimator->growth_per_second * (1 - weight) + rate * weight);
    }
    estimator->sampled_ns = now_ns;
    estimator->foreign_bytes = foreign_bytes;
    estimator->process_bytes = process_bytes;
}

static double current_cut(const struct gca_capacity_estimator *estimator, uint64_t now_ns)
{
    uint64_t left_ns = sat_sub(PRESSURE_CUT_DECAY_NS, sat_sub(now_ns, estimator->pressure_ns));

    return estimator->pressure_cut * (double)left_ns / (double)PRESSURE_CUT_DECAY_NS;
}

void gca_capacity_note_pressure(struct gca_capacity_estimator *estimator, uint64_t now_ns)
{
    if (estimator->pressure_ns &&
        sat_sub(now_ns, estimator->pressure_ns) < PRESSURE_CUT_INTERVAL_NS)
        return;
    double cut = current_cut(estimator, now_ns) + PRESSURE_CUT_STEP;
    estimator->pressure_cut = cut < PRESSURE_CUT_MAX ? cut : PRESSURE_CUT_MAX;
    estimator->pressure_ns = now_ns;
}

/* The margin follows what the heaps can obtain and not the limit, so that a small heap is not
 * starved on a large host that others have nearly filled. */
static uint64_t safety_margin(const struct gca_tenants *tenants, uint64_t obtainable_bytes)
{
    uint64_t built_in = SAFETY_MARGIN_FIXED + obtainable_bytes / SAFETY_MARGIN_DIVISOR;
    uint64_t working_set =
        sat_add(tenants->live_bytes,
                tenants->live_bytes / WORKING_HEADROOM_DIVISOR + WORKING_HEADROOM_FIXED);

    return max_u64(built_in, min_u64(tenants->configured_margin_bytes,
                                     sat_sub(obtainable_bytes, working_set)));
}

struct gca_capacity gca_capacity_estimate(struct gca_capacity_estimator *estimator,
                                          const struct gca_level *level,
                                          const struct gca_tenants *tenants, uint64_t now_ns)
{
    uint64_t available = level->available_bytes;
    uint64_t obtainable = min_u64(sat_add(available, tenants->heap_bytes), level->limit_bytes);
    uint64_t margin = safety_margin(tenants, obtainable);
    uint64_t capacity = sat_sub(obtainable, margin);

    sample_growth(estimator,
                  sat_sub(sat_sub(level->limit_bytes, available), tenants->process_bytes),
                  tenants->process_bytes, now_ns);

    double cut = current_cut(estimator, now_ns);
    uint64_t forecast = sat_sub(sat_scale(estimator->growth_per_second, FORECAST_SECONDS),
                                FORECAST_IGNORED_MARGINS * margin);
    uint64_t precaution = min_u64(sat_add(forecast, sat_scale(capacity, cut)),
                                  sat_sub(capacity, tenants->live_bytes) / PRECAUTION_DIVISOR);
    uint64_t fill_ns =
        sat_scale(available / REREAD_DIVISOR, (double)SECOND / FASTEST_BYTES_PER_SECOND);

    return (struct gca_capacity){
        .capacity_bytes = capacity - precaution,
        .look_again_ns = min_u64(fill_ns, REREAD_MAX_NS),
        .tight =
            cut > 0 || sat_sub(available, sat_add(margin, forecast)) < obtainable / TIGHT_DIVISOR,
    };
}
