/* A level is one limit on memory: the host's RAM, or a cgroup's. A process lives under several. */
#pragma once

#include "system/base.h"

struct gca_level {
    uint64_t limit_bytes;     /* UNLIMITED for a cgroup that sets none */
    uint64_t available_bytes; /* the limit less what cannot be reclaimed without swapping */
    uint64_t swap_bytes;      /* swap that may still be filled; UNLIMITED if not bounded here */
    const char *source;       /* the file that sets the limit */
    const char *malformed;    /* a file that could not be parsed and was ignored, or NULL */
    bool unreadable;          /* the reader ran out of descriptors or memory: ignore the figures */
};
