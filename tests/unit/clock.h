/*
 * A clock that the test controls. The linker sends every clock_gettime call in a unit test here,
 * the library's included, and all clocks show the same time. It is real until a test stops it.
 */
#pragma once

#include <stdint.h>

/* From now on, time moves only by `step_ns` at each reading, and by test_clock_advance. */
void test_clock_stop(uint64_t step_ns);
void test_clock_advance(uint64_t ns);
void test_clock_use_real_time(void);
