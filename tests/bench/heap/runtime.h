/*
 * What a workload needs of its collector: our heap, or with -DON_LIBGC stock libgc.
 *
 * Macros take the thread from a variable named `thread`. libgc leaves pointer-free objects
 * uncleared, so workloads set all of theirs. With BENCH_PAUSES set to a path, each collection's
 * start, length, and bytes copied and surviving are written there.
 */
#pragma once

#include "system/base.h"

#include <gcadvisor/heap.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FIELD(type, member, types)                                                                 \
    {                                                                                              \
        offsetof(struct type, member), #member, types                                              \
    }
#define FIELDS(...)                                                                                \
    .fields = (const struct gca_field[]){__VA_ARGS__},                                             \
    .field_count = COUNT_OF(((const struct gca_field[]){__VA_ARGS__}))
#define POINTERS(types)                                                                            \
    .element_bytes = sizeof(void *),                                                               \
    .element_fields = &(const struct gca_field){0, "item", types}, .element_field_count = 1

#define TYPE(type, ...)                                                                            \
    static const struct gca_type_description type##_description = {                                \
        sizeof(struct gca_type_description), #type, sizeof(struct type), __VA_ARGS__};             \
    static const struct gca_type *type##_type

#define DEFINE(type) define_type(&type##_description, &type##_type)
#define NEW(type) NEW_ARRAY(type, 0)
#define NEW_ARRAY(type, length)                                                                    \
    ((struct type *)need(allocate(thread, &type##_description, type##_type, length)))

/* The value comes first, since working it out may move the object. */
#define STORE(object, member, value)                                                               \
    do {                                                                                           \
        void *stored = (value);                                                                    \
        store(thread, object, &(object)->member, stored);                                          \
    } while (0)

static FILE *pauses;

static inline _Noreturn void give_up(const char *why)
{
    fprintf(stderr, "%s\n", why);
    _Exit(EXIT_FAILURE);
}

static inline void *need(void *object)
{
    if (__builtin_expect(!object, 0))
        give_up("out of memory");
    return object;
}

static inline void note_pause(uint64_t start_ns, uint64_t pause_ns, uint64_t copied_bytes,
                              uint64_t survived_bytes)
{
    if (pauses)
        fprintf(pauses, "%llu %llu %llu %llu\n", (unsigned long long)start_ns,
                (unsigned long long)pause_ns, (unsigned long long)copied_bytes,
                (unsigned long long)survived_bytes);
}

#ifdef ON_LIBGC
#include "on_libgc.h"
#else
#include "on_heap.h"
#endif

static inline uint64_t next_random(uint64_t *state)
{
    *state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return *state >> 32;
}

static inline uint64_t random_below(uint64_t *state, uint64_t bound)
{
    return next_random(state) * bound >> 32;
}

static inline uint64_t mix(uint64_t checksum, uint64_t value)
{
    return (checksum ^ value ^ checksum >> 29) * UINT64_C(0x100000001b3);
}

/* Live data and work both grow with `scale`. Returns a checksum. */
static uint64_t workload(struct gca_thread *thread, double scale);

int main(int argc, char **argv)
{
    const char *path = getenv("BENCH_PAUSES");
    char *end = NULL;
    double scale = argc > 1 ? strtod(argv[1], &end) : 1;

    if (argc > 2 || (end && *end) || !(scale >= 0.001 && scale <= 1000))
        give_up("expected no argument, or a scale from 0.001 to 1000");
    if (path && !(pauses = fopen(path, "we")))
        give_up("cannot write to BENCH_PAUSES");
    start_collector();
    printf("%016llx\n", (unsigned long long)workload(attach(), scale));
    return 0;
}
