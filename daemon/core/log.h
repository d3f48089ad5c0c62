/* The daemon's log: the journal when systemd connected standard error to it, else standard error.
 */
#pragma once

#include "system/base.h"

#include <syslog.h>

void log_open(void);
void log_message(int priority, const char *format, ...) PRINTF_LIKE(2, 3);

/* For what a client can cause at will: at most ten lines in ten seconds. */
void log_limited(int priority, const char *format, ...) PRINTF_LIKE(2, 3);
