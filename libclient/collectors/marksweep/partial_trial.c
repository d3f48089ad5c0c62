/* The rules that start and end a trial of partial collections. */
#include "collectors/marksweep/partial_trial.h"

/* A full collection is costly if its avoidable part >= mutator time / COSTLY_DIVISOR. */
#define COSTLY_DIVISOR 6

/*
 * A trial may cost several faults for each live page. So it starts only once as much time could
 * have been saved, and waits longer after each failure:
 *
 *     avoidable_ns >= live pages * FAULTS_PER_PAGE * fault_ns * BACKOFF^failures
 */
#define FAULTS_PER_PAGE 8
#define BACKOFF 4
#define FAILURES_MAX 4

/* A running trial is judged in periods, each with the allocation of this many full cycles. */
#define PERIOD_CYCLES 2
/* A heap with no room left still counts as having this much, so that a period is never empty. */
#define ALLOWANCE_MIN MIB

/* pause * min(live before, live now) / live now. A partial collection would have had to mark the
 * growth of the heap too, so that part of the pause is not avoidable. */
static uint64_t avoidable_part_ns(const struct gca_partial_trial *trial,
                                  const struct gca_partial_trial_sample *sample)
{
    return sat_scale(sample->pause_ns, (double)min_u64(trial->live_bytes, sample->survived_bytes) /
                                           (double)max_u64(sample->survived_bytes, 1));
}

static bool is_costly(const struct gca_partial_trial *trial,
                      const struct gca_partial_trial_sample *sample)
{
    return avoidable_part_ns(trial, sample) >= sample->mutator_ns / COSTLY_DIVISOR;
}

bool gca_partial_trial_needs_fault_cost(const struct gca_partial_trial *trial,
                                        const struct gca_partial_trial_sample *sample)
{
    return !trial->running && is_costly(trial, sample);
}

static void begin_period(struct gca_partial_trial *trial)
{
    trial->period_bytes = trial->period_pause_ns = trial->period_faults = trial->avoidable_ns = 0;
}

static void consider_starting(struct gca_partial_trial *trial,
                              const struct gca_partial_trial_sample *sample)
{
    if (!is_costly(trial, sample))
        return;
    trial->avoidable_ns += avoidable_part_ns(trial, sample);
    trial->fault_ns = min_u64(trial->fault_ns ? trial->fault_ns : UNLIMITED, sample->fault_ns);

    uint64_t risk_ns =
        sample->survived_bytes / sample->page_bytes * FAULTS_PER_PAGE * trial->fault_ns;
    for (unsigned i = 0; i < trial->failures; i++)
        risk_ns *= BACKOFF;
    if (trial->avoidable_ns < risk_ns)
        return;
    trial->running = true;
    begin_period(trial);
}

/* The trial fails as soon as pauses + faults * fault_ns exceed the pauses that full collections
 * would take over the whole period. */
static void consider_ending(struct gca_partial_trial *trial,
                            const struct gca_partial_trial_sample *sample)
{
    uint64_t allowance = max_u64(sample->allowance_bytes, ALLOWANCE_MIN);

    trial->period_bytes += sample->allocated_bytes;
    trial->period_pause_ns += sample->pause_ns;
    trial->period_faults += sample->faults;

    double cycles =
        (double)max_u64(trial->period_bytes, PERIOD_CYCLES * allowance) / (double)allowance;
    uint64_t cost_ns = trial->period_pause_ns + trial->period_faults * trial->fault_ns;
    if (cost_ns > sat_scale(trial->full_pause_ns, cycles)) {
        trial->running = false;
        trial->failures += trial->failures < FAILURES_MAX;
    } else if (trial->period_bytes >= PERIOD_CYCLES * allowance) {
        begin_period(trial);
    }
}

void gca_partial_trial_update(struct gca_partial_trial *trial,
                              const struct gca_partial_trial_sample *sample)
{
    if (trial->running)
        consider_ending(trial, sample);
    else
        consider_starting(trial, sample);
    if (sample->full) {
        trial->full_pause_ns = sample->pause_ns;
        trial->live_bytes = sample->survived_bytes;
    }
}
