/* The message behind gca_error. */
#pragma once

#include "system/base.h"

/* Sets this thread's message, and returns `error`. A stranger's text must be cleaned first. */
PRINTF_LIKE(2, 3) int gca_fail(int error, const char *format, ...);
