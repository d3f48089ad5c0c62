/* Shows on standard error how far tune has got. */
#pragma once

#include <stdint.h>

/* `passes` is how many times the trace will be read. Nothing is shown before this call. */
void progress_start(unsigned passes, uint64_t file_bytes);
void progress_begin_pass(const char *name);
void progress_show(uint64_t read_bytes);

/* Erases the progress line from a terminal, before other output. */
void progress_clear(void);
