/* Each thread's last error, in words. */
#include "advice/error.h"

#include <gcadvisor/advice.h>

#include <stdarg.h>
#include <stdio.h>

static _Thread_local char message[512];

int gca_fail(int error, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    return error;
}

const char *gca_error(void)
{
    return message;
}
