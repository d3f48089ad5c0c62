/* The message behind gca_error. */
#pragma once

#include "system/base.h"

/* Sets this thread's message, and returns `error`. A stranger's text must be cleaned first. */
PRINTF_LIKE(2, 3) int gca_fail(int error, const char *format, ...);

/* One line on standard error, for when the user must know that they do not get what they asked. */
PRINTF_LIKE(1, 2) void gca_tell(const char *format, ...);
