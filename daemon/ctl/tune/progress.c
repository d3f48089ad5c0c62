/* On a terminal, progress is one line that is rewritten. Elsewhere each pass prints a line. */
#include "ctl/tune/progress.h"

#include "system/base.h"

#include <limits.h>
#include <stdio.h>
#include <unistd.h>

static struct {
    const char *name;
    unsigned pass, passes, percent;
    uint64_t file_bytes;
    bool terminal;
} progress;

void progress_start(unsigned passes, uint64_t file_bytes)
{
    progress.terminal = isatty(STDERR_FILENO);
    progress.passes = passes;
    progress.file_bytes = file_bytes;
}

void progress_begin_pass(const char *name)
{
    progress.name = name;
    progress.pass++;
    progress.percent = UINT_MAX;
    if (!progress.terminal && progress.passes)
        fprintf(stderr, "[%u/%u] %s\n", progress.pass, progress.passes, name);
}

void progress_show(uint64_t read_bytes)
{
    unsigned percent = (unsigned)min_u64(read_bytes * 100 / max_u64(progress.file_bytes, 1), 100);

    if (progress.terminal && percent != progress.percent)
        fprintf(stderr, "\r[%u/%u] %s: %u%%\033[K", progress.pass, progress.passes, progress.name,
                percent);
    progress.percent = percent;
}

void progress_clear(void)
{
    if (progress.terminal)
        fputs("\r\033[K", stderr);
}
