/*
 * What the benchmark expects of a workload. Its argument is a scale. With BENCH_PAUSES set to a
 * path, it writes there each collection's start, length, and bytes copied and surviving.
 */
#pragma once

#include "system/base.h"

#include <gcadvisor/heap.h>
#include <stdio.h>
#include <stdlib.h>

static FILE *pauses;

static inline _Noreturn void give_up(const char *why)
{
    fprintf(stderr, "%s\n", why);
    _Exit(EXIT_FAILURE);
}

static inline void note_pause(uint64_t start_ns, uint64_t pause_ns, uint64_t copied_bytes,
                              uint64_t survived_bytes)
{
    if (pauses)
        fprintf(pauses, "%llu %llu %llu %llu\n", (unsigned long long)start_ns,
                (unsigned long long)pause_ns, (unsigned long long)copied_bytes,
                (unsigned long long)survived_bytes);
}

static inline void note_collection(const struct gca_collection_event *event, void *data)
{
    (void)data;
    note_pause(event->start_ns, event->pause_ns, event->copied_bytes, event->survived_bytes);
}

/* Returns the scale. */
static inline double start_trial(int argc, char **argv)
{
    const char *path = getenv("BENCH_PAUSES");
    char *end = NULL;
    double scale = argc > 1 ? strtod(argv[1], &end) : 1;

    if (argc > 2 || (end && *end) || !(scale >= 0.001 && scale <= 1000))
        give_up("expected no argument, or a scale from 0.001 to 1000");
    if (path && !(pauses = fopen(path, "we")))
        give_up("cannot write to BENCH_PAUSES");
    return scale;
}
