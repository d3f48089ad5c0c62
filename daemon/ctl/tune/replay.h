/* Runs a trace on a real heap, and checks what that reclaims against the recorded deaths. */
#pragma once

#include "ctl/tune/census.h"

/* Which pointers `connectivity` is told to expect. The last two take knowledge of the future. */
enum partitioning {
    AS_DECLARED,
    TYPE_DYNAMIC,
    SITE_DYNAMIC,
};

struct replay_order {
    const char *collector;
    enum partitioning partitioning;
    bool oracle;
    uint64_t limit_bytes;
    uint64_t patience_ns; /* for its collections; 0: endless */
};

enum outcome {
    FINISHED,
    DOES_NOT_FIT,
    TOO_SLOW,
    UNSUITED,  /* the program breaks its declared types, which this collector relies on */
    DISAGREES, /* with the trace, about what is alive */
    UNREADABLE,
};

struct replay_result {
    enum outcome outcome;
    uint64_t total_ns; /* of the whole replay */
    uint64_t collecting_ns, longest_ns;
    uint64_t calling_ns, reading_ns; /* see costs.h */
    uint64_t collections, copied_bytes, peak_bytes;
    uint64_t largest_bytes; /* the most that survived one collection */
};

/* `census` must be of the same file, without a fault. */
struct replay_result replay(const struct census *census, FILE *file,
                            const struct replay_order *order, progress_handler *progress);

/* types.c. Fills in each site's type. */
bool replay_define_types(const struct census *census, enum partitioning partitioning,
                         struct gca_heap *heap, const struct gca_type **types);
