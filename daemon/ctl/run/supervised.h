/* `run` with --summary or --limit, which must outlast the command. */
#pragma once

#include "system/base.h"

struct supervised {
    char **command;
    uint64_t cap_bytes;   /* the heaps' hard cap, or UNLIMITED */
    uint64_t limit_bytes; /* or 0 */
    bool summary;
    bool thorough;
    const char *summary_path; /* or NULL for standard error */
    /* Makes the calling process the command, or returns an exit status. */
    int (*execute)(const struct supervised *run);
};

/* Returns the command's exit status, or ends this process by the signal that ended the command. */
int run_supervised(const struct supervised *run);
