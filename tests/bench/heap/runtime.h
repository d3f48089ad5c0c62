/*
 * What a workload needs of its collector: our heap, or with -DON_LIBGC stock libgc.
 *
 * Macros take the thread from a variable named `thread`. libgc leaves pointer-free objects
 * uncleared, so workloads set all of theirs.
 */
#pragma once

#include "trial.h"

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

static inline void *need(void *object)
{
    if (__builtin_expect(!object, 0))
        give_up("out of memory");
    return object;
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
    double scale = start_trial(argc, argv);

    start_collector();
    printf("%016llx\n", (unsigned long long)workload(attach(), scale));
    return 0;
}
