/* Keeps each thread's last error message, and prints warnings that have no caller to return to. */
#include "system/error.h"

#include "system/text.h"

#include <gcadvisor/advice.h>

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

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

void gca_warn(const char *format, ...)
{
    char text[512];
    int saved_errno = errno;
    va_list arguments;
    int length = snprintf(text, sizeof(text), "gcadvisor: %.64s: ", program_invocation_short_name);

    va_start(arguments, format);
    vsnprintf(text + length, sizeof(text) - (size_t)length, format, arguments);
    va_end(arguments);
    gca_text_clean(text, sizeof(text), text, sizeof(text));
    size_t bytes = strlen(text);
    text[bytes++] = '\n';
    if (write(STDERR_FILENO, text, bytes) < 0) {
        /* If standard error fails, there is nowhere else to report it. */
    }
    errno = saved_errno;
}
