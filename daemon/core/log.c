/* Writes log lines. They may quote a client or a file, so control characters are removed. */
#include "core/log.h"

#include "system/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <systemd/sd-journal.h>
#include <unistd.h>

/* The rate limit of log_limited, so that no client can fill the journal. */
#define BURST_LINES 10
#define BURST_NS (10 * SECOND)

static bool to_journal;

void log_open(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    char identity[48];

    if (!stream || fstat(STDERR_FILENO, &status) < 0)
        return;
    snprintf(identity, sizeof(identity), "%ju:%ju", (uintmax_t)status.st_dev,
             (uintmax_t)status.st_ino);
    to_journal = strcmp(stream, identity) == 0;
}

static void PRINTF_LIKE(2, 0) emit(int priority, const char *format, va_list arguments)
{
    char text[1024];

    vsnprintf(text, sizeof(text), format, arguments);
    gca_text_clean(text, sizeof(text), text, sizeof(text));
    if (!to_journal || sd_journal_send("MESSAGE=%s", text, "PRIORITY=%d", priority,
                                       "SYSLOG_IDENTIFIER=gcadvisord", NULL) < 0)
        fprintf(stderr, "gcadvisord: %s\n", text);
}

void log_message(int priority, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    emit(priority, format, arguments);
    va_end(arguments);
}

void log_limited(int priority, const char *format, ...)
{
    static uint64_t burst_end_ns;
    static unsigned lines;
    uint64_t now_ns = clock_ns(CLOCK_MONOTONIC);
    va_list arguments;

    if (now_ns >= burst_end_ns) {
        if (lines > BURST_LINES)
            log_message(LOG_NOTICE, "%u messages about clients were left out", lines - BURST_LINES);
        burst_end_ns = now_ns + BURST_NS;
        lines = 0;
    }
    if (lines++ >= BURST_LINES)
        return;
    va_start(arguments, format);
    emit(priority, format, arguments);
    va_end(arguments);
}
