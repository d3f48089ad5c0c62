/* The daemon's log. Lines go to the journal if standard error leads there, else to stderr. */
#pragma once

#include "system/base.h"

#include <syslog.h>

void log_open(void);
void log_message(int priority, const char *format, ...) PRINTF_LIKE(2, 3);

/* For messages that a client can provoke at will. Writes at most ten lines in ten seconds. */
void log_limited(int priority, const char *format, ...) PRINTF_LIKE(2, 3);
