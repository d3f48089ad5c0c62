#include "clock.h"

#include "system/base.h"

#include <stdatomic.h>

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
int __real_clock_gettime(clockid_t clock, struct timespec *now);
int __wrap_clock_gettime(clockid_t clock, struct timespec *now);

static _Atomic uint64_t stopped_ns; /* 0 while the clock is real */
static _Atomic uint64_t reading_step_ns;

int __wrap_clock_gettime(clockid_t clock, struct timespec *now)
{
    if (!stopped_ns)
        return __real_clock_gettime(clock, now);
    uint64_t step_ns = reading_step_ns;
    *now = timespec_of(atomic_fetch_add(&stopped_ns, step_ns) + step_ns);
    return 0;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

void test_clock_stop(uint64_t step_ns)
{
    stopped_ns = clock_ns(CLOCK_MONOTONIC);
    reading_step_ns = step_ns;
}

void test_clock_advance(uint64_t ns)
{
    stopped_ns += ns;
}

void test_clock_use_real_time(void)
{
    stopped_ns = 0;
}
