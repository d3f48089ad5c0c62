/*
 * Units, and arithmetic on sizes and times. Sizes come from the kernel and from untrusted
 * processes, so the arithmetic saturates instead of wrapping.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <time.h>

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)
#define MILLISECOND UINT64_C(1000000)
#define SECOND (1000 * MILLISECOND)
#define UNLIMITED UINT64_MAX

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CLEANUP(function) __attribute__((cleanup(function)))
#define PRINTF_LIKE(text, first) __attribute__((format(printf, text, first)))

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

/* Returns `low` if low > high. */
static inline uint64_t clamp(uint64_t value, uint64_t low, uint64_t high)
{
    return max_u64(low, min_u64(value, high));
}

/* a + b, or UINT64_MAX if that overflows. */
static inline uint64_t sat_add(uint64_t a, uint64_t b)
{
    return a > UINT64_MAX - b ? UINT64_MAX : a + b;
}

/* a - b, or 0 if b > a. */
static inline uint64_t sat_sub(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

/* Rounds down, and clamps to [0, UINT64_MAX]. NaN gives 0. */
static inline uint64_t sat_from_double(double value)
{
    if (!(value > 0))
        return 0;
    return value >= 0x1p64 ? UINT64_MAX : (uint64_t)value;
}

static inline uint64_t sat_scale(uint64_t value, double factor)
{
    return sat_from_double((double)value * factor);
}

/* floor(sqrt(value)) by Newton's method, because the client library does not link libm. */
static inline uint64_t square_root(uint64_t value)
{
    if (value < 2)
        return value;
    uint64_t root = UINT64_C(1) << (65 - __builtin_clzll(value)) / 2;
    for (uint64_t next; (next = (root + value / root) / 2) < root;)
        root = next;
    return root;
}

static inline uint64_t clock_ns(clockid_t clock)
{
    struct timespec now = {0};

    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

static inline struct timespec timespec_of(uint64_t ns)
{
    return (struct timespec){.tv_sec = (time_t)(ns / SECOND), .tv_nsec = (long)(ns % SECOND)};
}
