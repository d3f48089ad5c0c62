/* cmocka, and random numbers that can be replayed. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "system/base.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

#define TEST(name) static void name(void **state __attribute__((unused)))
#define RUN_TESTS(...)                                                                             \
    int main(void)                                                                                 \
    {                                                                                              \
        const struct CMUnitTest tests[] = {__VA_ARGS__};                                           \
        return cmocka_run_group_tests_name(__FILE__, tests, NULL, NULL);                           \
    }
#define T cmocka_unit_test

/* Within a hundredth. */
#define assert_about(value, expected)                                                              \
    assert_in_range(value, (expected) - (expected) / 100, (expected) + (expected) / 100)

/* Prints and returns GCADVISOR_TEST_SEED, or by default the first 8 hex digits of the commit. */
uint64_t random_seed(void);

static inline uint64_t random_below(uint64_t *state, uint64_t bound)
{
    *state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (*state >> 16) % max_u64(bound, 1);
}

/* The sign of qemu-user, which also aborts if a threaded process's child starts a thread. */
static inline bool lacks_seccomp(void)
{
    return prctl(PR_GET_SECCOMP) < 0;
}

static inline void skip_without_seccomp(void)
{
    if (!lacks_seccomp())
        return;
    print_message("there is no seccomp here, as under qemu-user\n");
    skip();
}
