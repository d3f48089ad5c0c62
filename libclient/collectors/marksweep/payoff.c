/*
 * Whether partial collections pay, for a program with no write barrier. They cost it a fault for
 * each old page that it writes, and its huge pages. So it starts with full collections, tries
 * partial ones once those take much of its time, and rests from them again if they cost more.
 */
#include "collectors/marksweep/state.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

/* Full collections are costly above this part of the program's own time. */
#define COSTLY_DIVISOR 6
/* A trial may cost a few faults for each live page, so it waits until as much could have been
 * saved; and after each failure, so many times longer. */
#define FAULTS_AT_STAKE 8
#define BACKOFF 4
#define FAILURES_MAX 4
/* In cycles of full collections. */
#define TRIAL_LENGTH 2

#define PAGES_TIMED 8U

static uint64_t count_faults(void)
{
    struct rusage usage;

    return getrusage(RUSAGE_SELF, &usage) == 0 ? (uint64_t)usage.ru_minflt : 0;
}

/* It differs tenfold between real and virtual machines. */
static uint64_t time_a_fault(void)
{
    size_t page = (size_t)getpagesize();
    char *pages = gca_map_table(PAGES_TIMED * page);
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);

    if (!pages)
        return 0;
    for (size_t i = 0; i < PAGES_TIMED; i++)
        ((volatile char *)pages)[i * page] = 1;
    uint64_t each_ns = (clock_ns(CLOCK_MONOTONIC) - start_ns) / PAGES_TIMED;
    munmap(pages, PAGES_TIMED * page);
    return each_ns;
}

static void begin_trial(struct gca_payoff *payoff)
{
    payoff->trial_bytes = payoff->trial_ns = payoff->avoidable_ns = 0;
    payoff->faults = count_faults();
}

static void judge_rest(struct gca_marksweep *gc, uint64_t live_bytes, uint64_t pause_ns,
                       uint64_t running_ns)
{
    struct gca_payoff *payoff = &gc->payoff;
    /* What is new in a growing heap, a partial collection would have had to mark too. */
    uint64_t avoidable_ns = scaled(pause_ns, (double)least(payoff->live_bytes, live_bytes) /
                                                 (double)most(live_bytes, 1));

    if (avoidable_ns < running_ns / COSTLY_DIVISOR)
        return;
    payoff->avoidable_ns += avoidable_ns;
    payoff->fault_ns = least(payoff->fault_ns ? payoff->fault_ns : UNLIMITED, time_a_fault());

    uint64_t stake_ns = live_bytes / (uint64_t)getpagesize() * FAULTS_AT_STAKE * payoff->fault_ns;
    for (unsigned i = 0; i < payoff->failures; i++)
        stake_ns *= BACKOFF;
    if (payoff->avoidable_ns < stake_ns)
        return;
    payoff->resting = false;
    begin_trial(payoff);
    if (gc->config.boundary)
        gca_cards_gather(gc);
}

static void judge_trial(struct gca_marksweep *gc, uint64_t pause_ns)
{
    struct gca_payoff *payoff = &gc->payoff;
    const struct gca_budget *budget = &gc->heap->budget;
    uint64_t allowance = most(minus(budget->size_bytes, budget->live_bytes), MIB);

    payoff->trial_bytes += gc->claimed_bytes;
    payoff->trial_ns += pause_ns;

    double cycles = (double)most(payoff->trial_bytes, TRIAL_LENGTH * allowance) / (double)allowance;
    uint64_t cost_ns = payoff->trial_ns + (count_faults() - payoff->faults) * payoff->fault_ns;
    if (cost_ns > scaled(payoff->full_ns, cycles)) {
        payoff->resting = true;
        payoff->failures += payoff->failures < FAILURES_MAX;
        gca_watch_close(&gc->watch);
    } else if (payoff->trial_bytes >= TRIAL_LENGTH * allowance) {
        begin_trial(payoff);
    }
}

void gca_payoff_review(struct gca_marksweep *gc, const struct gca_collection_stats *stats,
                       uint64_t start_ns)
{
    struct gca_payoff *payoff = &gc->payoff;
    uint64_t pause_ns = clock_ns(CLOCK_MONOTONIC) - start_ns - stats->sweep_ns;

    if (!payoff->in_question)
        return;
    if (payoff->resting)
        judge_rest(gc, stats->survived_bytes, pause_ns, start_ns - gc->resumed_ns);
    else
        judge_trial(gc, pause_ns);
    if (stats->full) {
        payoff->full_ns = pause_ns;
        payoff->live_bytes = stats->survived_bytes;
    }
}
