/* Prints gcadvisorctl's error messages. */
#include "ctl/errors.h"

#include "system/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

void report_error(const char *format, ...)
{
    char text[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    gca_text_clean(text, sizeof(text), text, sizeof(text));
    fprintf(stderr, PROGRAM ": %s\n", text);
}

void exit_out_of_memory(void)
{
    report_error("out of memory");
    exit(EXIT_FAILURE);
}

void *check_allocation(void *allocated)
{
    if (!allocated)
        exit_out_of_memory();
    return allocated;
}
