/* Error messages: the one that gca_error returns, and warnings on standard error. */
#pragma once

#include "system/base.h"

/* Sets this thread's message, and returns `error`. Pass untrusted text through gca_text_clean
 * first. */
PRINTF_LIKE(2, 3) int gca_fail(int error, const char *format, ...);

/* Writes one line to standard error. Use it only when users do not get what they asked for. */
PRINTF_LIKE(1, 2) void gca_warn(const char *format, ...);
