/* The file that GCADVISOR_LOG names: a line for each decision, and for each change of daemon. */
#pragma once

#include "advice/decision_log.h"

struct gca_log_file {
    char *path;            /* owned; NULL if there is no log, and then nothing is written */
    const char *heap_name; /* outlives this structure */
    uint64_t written;      /* the number of the last decision in the file */
    bool warned;           /* the user has been told that the file cannot be opened */
};

/* Returns 0 or -ENOMEM. `path` may be NULL. */
int gca_log_file_init(struct gca_log_file *file, const char *path, const char *heap_name);
void gca_log_file_destroy(struct gca_log_file *file);

/* Writes one line: the time, the heap's name, the process id, and then `prefix` and `text`. */
void gca_log_file_write(struct gca_log_file *file, const char *prefix, const char *text);

/* Writes the decisions that the log still holds and the file does not have yet. */
void gca_log_file_write_decisions(struct gca_log_file *file, const struct gca_decision_log *log);
