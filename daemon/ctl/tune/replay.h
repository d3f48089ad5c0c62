/* Runs a trace on a real heap, and checks what that reclaims against the recorded deaths. */
#pragma once

#include "ctl/tune/summary.h"
#include "ctl/tune/types.h"

struct replay_options {
    const char *collector;
    enum partitioning partitioning;
    bool oracle; /* gives `connectivity` each type's true live bytes in place of its estimates */
    uint64_t limit_bytes;
    uint64_t max_collecting_ns; /* the replay is abandoned beyond this; 0: never */
};

/* From best to worst, as the ranking sorts them. */
enum outcome {
    FINISHED,
    DOES_NOT_FIT,
    TOO_SLOW,
    BREAKS_DECLARATIONS, /* the program breaks its declared types, which this collector relies on */
    DISAGREES,           /* with the trace, about what is alive */
    UNREADABLE,
};

struct replay_result {
    enum outcome outcome;
    uint64_t total_ns; /* of the whole replay */
    uint64_t collecting_ns, longest_pause_ns;
    uint64_t slow_path_ns, cache_miss_ns; /* see costs.h */
    uint64_t collections, copied_bytes, peak_bytes;
    uint64_t most_survived_bytes; /* the most that survived one collection */
};

/* `summary` must come from the same file, with no error. Reads from the file's current position. */
struct replay_result replay(const struct trace_summary *summary, FILE *file,
                            const struct replay_options *options, progress_handler *progress);
