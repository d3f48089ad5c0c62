/* Decides at each registration whether memory outside the heap is due to be measured. */
#include "adapters/libgc/registration.h"

#include "adapters/libgc/file_descriptors.h"
#include "adapters/libgc/program_use.h"

#include <stdatomic.h>
#include <sys/resource.h>
#include <unistd.h>

/* Without a sign of growth, measuring takes at most 1/MEASURING_DIVISOR of the time. */
#define MEASURING_DIVISOR 8
/* The cost of a measurement until one has been timed: about that of reading a cgroup's files. */
#define INITIAL_MEASURING_NS (MILLISECOND / 20)
/* The coarse clock lags by up to one tick. We allow for a tick that is late. */
#define COARSE_LAG_TICKS 2

static _Atomic uint64_t step_bytes = UNLIMITED;
static _Atomic uint64_t step_ns; /* the least time in which memory can grow by a step */
static _Atomic uint64_t coarse_lag_ns = UNLIMITED;
static _Atomic uint64_t checked_ns;        /* when the signs of growth were last read */
static _Atomic uint64_t measured_ns;       /* when a measurement was last due */
static _Atomic uint64_t measured_bytes;    /* touched_bytes() at that time */
static _Atomic uint64_t least_usage_bytes; /* the cgroup's lowest usage since then */
static _Atomic uint64_t measuring_ns = INITIAL_MEASURING_NS;

/* A figure that grows as the process touches new memory. A huge page counts as only one fault, so
 * the peak resident size is added. */
static uint64_t touched_bytes(void)
{
    struct rusage usage = {0};

    getrusage(RUSAGE_SELF, &usage);
    return (uint64_t)usage.ru_minflt * (uint64_t)getpagesize() + (uint64_t)usage.ru_maxrss * KIB;
}

/*
 * Nothing is read until enough time has passed for memory to grow by a step at the fastest rate.
 * Then a measurement is due if the process has touched a step of memory, or if the cgroup's usage
 * has risen by a step, as it does for a file in tmpfs. Reclaimed page cache can hide such a rise,
 * so a measurement is also due as often as MEASURING_DIVISOR allows.
 */
static bool is_measuring_due(struct gca_advisor *advisor)
{
    uint64_t step = step_bytes;

    if (step == UNLIMITED)
        return false;
    uint64_t wait_ns = step_ns, due_ns = sat_add(checked_ns, wait_ns), lag_ns = coarse_lag_ns;
    /* The precise clock costs as much as all the rest of a registration. */
    if (wait_ns > lag_ns && clock_ns(CLOCK_MONOTONIC_COARSE) + lag_ns < due_ns)
        return false;
    uint64_t now_ns = clock_ns(CLOCK_MONOTONIC);
    if (now_ns < due_ns)
        return false;
    checked_ns = now_ns;

    uint64_t touched = touched_bytes(), usage = gca_advisor_cgroup_usage(advisor);
    least_usage_bytes = min_u64(least_usage_bytes, usage);
    if (touched - measured_bytes < step && sat_sub(usage, least_usage_bytes) < step &&
        now_ns < measured_ns + measuring_ns * MEASURING_DIVISOR)
        return false;
    measured_bytes = touched;
    least_usage_bytes = usage;
    measured_ns = now_ns;
    return true;
}

bool registration_note(struct gca_advisor *advisor, bool finalizer)
{
    program_use_note_registration(finalizer);
    if (!advisor)
        return false;

    bool due = is_measuring_due(advisor);
    if (finalizer && file_descriptors_running_out()) {
        gca_advisor_order_collection(advisor, GCA_REASON_DESCRIPTORS);
        due = true;
    }
    return due;
}

void registration_consult(struct gca_advisor *advisor, void (*consult)(void))
{
    gca_advisor_expire_measurement(advisor);
    consult();
    /* A measurement that led to a collection says nothing of the next one's cost, so the estimate
     * at most doubles. */
    measuring_ns = min_u64(clock_ns(CLOCK_MONOTONIC) - measured_ns, 2 * measuring_ns);
}

void registration_set_measuring_step(uint64_t bytes)
{
    struct timespec tick;

    if (coarse_lag_ns == UNLIMITED && clock_getres(CLOCK_MONOTONIC_COARSE, &tick) == 0)
        coarse_lag_ns =
            COARSE_LAG_TICKS * ((uint64_t)tick.tv_sec * SECOND + (uint64_t)tick.tv_nsec);
    atomic_store_explicit(&step_ns, sat_scale(bytes, (double)SECOND / FASTEST_BYTES_PER_SECOND),
                          memory_order_relaxed);
    atomic_store_explicit(&step_bytes, bytes, memory_order_relaxed);
}
