/* The trace file: creates it, and writes to it in checksummed blocks. */
#pragma once

#include "system/base.h"
#include "system/checked_fd.h"

struct gca_output {
    bool active; /* false once the trace has ended or failed; writing then does nothing */
    char *path;
    struct gca_checked_fd file;
    uint64_t written_bytes, blocks;
    unsigned char *block; /* the block being filled, with room for its header */
    size_t block_bytes;
};

/*
 * Opens `path`, or PATH.PID.N if another heap has it. On failure it prints a line and returns
 * false. `output` must be zeroed before, and freed afterwards in either case.
 */
bool gca_output_open(struct gca_output *output, const char *path);
void gca_output_free(struct gca_output *output);

void gca_output_write(struct gca_output *output, const void *bytes, size_t count);
void gca_output_flush(struct gca_output *output);

/* Closes the file without writing any more. */
void gca_output_stop(struct gca_output *output);

/* Abandons the trace, with a line on standard error. The caller may carry on regardless. */
void gca_output_fail(struct gca_output *output, const char *cause);
